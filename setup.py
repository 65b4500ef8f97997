"""Build the Cython kernels.

DYADIC_ECON_OPENMP=0 builds without threads. DYADIC_ECON_BOUNDSCHECK=1 checks every array index.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("dyadic_econ/_kernels")
CHECKED = os.environ.get("DYADIC_ECON_BOUNDSCHECK") == "1"
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    """Add optimisation flags, and OpenMP where the compiler has it."""

    def build_extensions(self):
        msvc = self.compiler.compiler_type == "msvc"
        # Without traps the compiler may turn branches into vector selects; values are unchanged.
        flags = ["-O3", "-g0", "-fno-trapping-math", "-fno-math-errno", "-fopenmp-simd"]
        compile_flags, link_flags = self.openmp_flags(msvc)
        for extension in self.extensions:
            extension.extra_compile_args = (["/O2"] if msvc else flags) + compile_flags
            extension.extra_link_args = link_flags
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def openmp_flags(self, msvc):
        if os.environ.get("DYADIC_ECON_OPENMP") == "0":
            return [], []
        if msvc:
            flags = ["/openmp"], []
        elif sys.platform == "darwin":
            flags = ["-Xpreprocessor", "-fopenmp"], ["-lomp"]
        else:
            flags = ["-fopenmp"], ["-fopenmp"]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags[0])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=flags[1])
            except (CompileError, LinkError):
                warnings.warn("No OpenMP: the kernels will use one thread.", stacklevel=1)
                return [], []
        return flags


extensions = [
    Extension(
        f"dyadic_econ._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=[str(KERNELS)],
        define_macros=[("DY_CHECKED", "1")] if CHECKED else [],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

setup(
    # datasets/ installs inside the package: at the top level it would shadow Hugging Face's.
    packages=[*find_packages(include=["dyadic_econ*"]), "dyadic_econ.datasets"],
    package_dir={"dyadic_econ": "dyadic_econ", "dyadic_econ.datasets": "datasets"},
    package_data={
        "dyadic_econ": ["py.typed"],
        "dyadic_econ._kernels": ["*.pyi"],
        "dyadic_econ.datasets": ["*.csv.gz"],
    },
    include_package_data=False,
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
)
