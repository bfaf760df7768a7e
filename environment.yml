name: regmatch
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - anywidget>=0.9.13
  - highspy>=1.8
  - ipykernel>=6.29
  - ipywidgets>=8.1.5
  - joblib>=1.4
  - jupyterlab>=4.2
  - linearmodels>=6.1
  - matplotlib>=3.9
  - nbconvert>=7.16.5
  - nbformat>=5.10
  - nbval>=0.11
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - papermill>=2.6
  - pillow>=10.3
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xlrd>=2.0.1
  - pip
  - pip:
      - --editable .
