numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

cython = find_program('cython', native: true, version: '>=3.1')
run_cython = [find_program('python3', 'python', native: true), files('../run_cython.py')]
cython_args = [
  '--fast-fail',
  '-I', meson.project_source_root() / 'src',
  '-X', 'language_level=3,cdivision=True,cpow=True,infer_types=True,auto_pickle=False',
  '-X', 'binding=False,emit_code_comments=False',
]
c_args = exact_args + [
  as_gcc + '-isystem' + numpy_include,
  as_gcc + '-ftree-vectorize',
  '-Wno-missing-field-initializers',  # Cython leaves out the newest fields of Python's types
  '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION',
  '-DNPY_TARGET_VERSION=NPY_1_22_API_VERSION',
]
# -O3 would mostly inline the code that handles Python objects, which takes long and gains nothing.
level = get_option('optimization') == '3' ? ['optimization=2'] : []

compiled = {
  '_core': ['assessment', 'batch', 'driver', 'errors', 'kernels', 'memory', 'workspace'],
  '_core/curvature': ['curvature', 'factorized', 'hybrid', 'indefinite', 'limited', 'structured'],
  '_core/differences': ['groups', 'jacobian', 'noise', 'sampler', 'slopes', 'steps'],
  '_core/linalg': ['dense', 'iterative', 'lapack', 'minpack', 'sparse_system', 'system'],
  '_core/problems': [
    'chain', 'functions', 'heavy_rows', 'losses', 'model', 'priors', 'problem', 'sparse', 'stack',
    'staged', 'stored', 'tape', 'weights',
  ],
  '_core/search': [
    'bending', 'box', 'damping', 'obstacles', 'opening', 'scaling', 'search', 'trust_region',
  ],
  '_core/sparse': ['cholesky', 'ordering', 'qr', 'supernodes'],
  '_core/verdict': ['background', 'edges', 'stopping', 'trials', 'verdict'],
  '_link': ['nearest', 'reduced', 'schur'],
  '_starts': ['anchors', 'descent', 'drawing', 'explorer', 'sampling', 'scorer'],
  '_trace/record': ['contents', 'indexing', 'library', 'moves', 'tracer'],
  '_trace/tape': [
    'algebra', 'compiler', 'derivatives', 'graph', 'nesting', 'prelude', 'routine', 'schedule',
  ],
}

declarations = [
  '_core/loops.pxd', '_core/rules.pxd', '_core/differences/column.pxd', '_core/problems/layout.pxd',
]
foreach package, modules : compiled
  foreach name : modules
    declarations += fs.exists(package / name + '.pxd') ? [package / name + '.pxd'] : []
  endforeach
endforeach

# Cython runs once for each of these groups of packages.
groups = [
  ['_core/problems', '_core/differences', '_link'],
  ['_trace/record', '_trace/tape', '_starts'],
  ['_core', '_core/curvature', '_core/linalg'],
  ['_core/search', '_core/sparse', '_core/verdict'],
]
sources = declarations
foreach packages : groups
  inputs = []
  outputs = []
  foreach package : packages
    foreach name : compiled[package]
      inputs += package / name + '.pyx'
      outputs += name + '.c'
    endforeach
  endforeach
  sources += inputs
  translated = custom_target(
    'Cython for ' + packages[0].underscorify(),
    input: inputs,
    output: outputs,
    depend_files: declarations,
    command: [run_cython, cython, '@OUTDIR@', '@INPUT@', '--', cython_args],
  )
  foreach k : range(inputs.length())
    name = fs.stem(inputs[k])
    py.extension_module(
      name, translated[k],
      c_args: c_args,
      override_options: level,
      include_directories: csrc,
      dependencies: libm,
      link_with: name == 'kernels' ? kernels : [],
      subdir: 'quasifit' / fs.parent(inputs[k]),
      install: true,
    )
  endforeach
endforeach

caches = ['__pycache__']
foreach package : compiled.keys() + [
  '_batch', '_batch/shared', '_fit', '_joint', '_curve', '_foreign', '_models', '_intake', '_scipy', '_show',
  '_solve', '_trace', '_trace/record/ode', '_trace/record/rules', '_trace/sandbox',
  '_trace/sandbox/flow', '_trace/sparse',
]
  caches += package / '__pycache__'
endforeach
install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'quasifit',
  strip_directory: true,
  exclude_files: sources + ['meson.build'],
  exclude_directories: caches,
)
