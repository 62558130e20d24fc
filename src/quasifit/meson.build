numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

cython_args = [
  '-I', meson.project_source_root() / 'src',
  '-X', 'language_level=3,cdivision=True,cpow=True,infer_types=True,auto_pickle=False',
]
c_args = exact_args + [
  as_gcc + '-isystem' + numpy_include,
  '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION',
  '-DNPY_TARGET_VERSION=NPY_1_22_API_VERSION',
]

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

foreach package, modules : compiled
  foreach name : modules
    py.extension_module(
      name, package / name + '.pyx',
      cython_args: cython_args,
      c_args: c_args,
      include_directories: csrc,
      dependencies: libm,
      link_with: name == 'kernels' ? kernels : [],
      subdir: 'quasifit' / package,
      install: true,
    )
  endforeach
endforeach

sources = [
  '_core/loops.pxd', '_core/rules.pxd', '_core/differences/column.pxd', '_core/problems/layout.pxd',
]
foreach package, modules : compiled
  foreach name : modules
    sources += [package / name + '.pyx']
    sources += fs.exists(package / name + '.pxd') ? [package / name + '.pxd'] : []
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
