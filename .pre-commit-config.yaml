# The quick checks of `make lint`, with the tools that it installs in .venv.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, pyi, markdown]
      - id: cython-lint
        name: cython-lint
        entry: .venv/bin/cython-lint
        language: system
        files: \.(pyx|pxd)$
      - id: imports
        name: order of imports
        entry: .venv/bin/python .ci/check_imports.py
        language: system
        files: ^src/
        pass_filenames: false
