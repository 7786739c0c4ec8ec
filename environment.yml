name: confset-explorer
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - bokeh>=3.9,<3.10
      - contourpy>=1.3
      - defusedxml>=0.7
      - diskcache>=5.6
      - loky>=3.5
      - matplotlib>=3.9
      - numba>=0.68
      - numpy>=2.0
      - openpyxl>=3.1
      - pandas>=2.2
      - panel>=1.9.6,<1.10
      - param>=2.2
      - piqp>=0.6
      - platformdirs>=4.0
      - pooch>=1.8
      - psutil>=6.0
      - pyarrow>=17
      - scipy>=1.17
      - threadpoolctl>=3.5
      - tomli-w>=1.0
      - tqdm>=4.66
