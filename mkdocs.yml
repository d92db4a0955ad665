site_name: relpauli
use_directory_urls: false
theme:
  name: readthedocs
extra_css: [style.css]
hooks: [docs/source_pages.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - tutorial-solution.md
  - Use:
      - running.md
      - molecules.md
      - basis-sets.md
      - functionals.md
      - solvent.md
      - accuracy.md
      - states.md
      - spin-and-fields.md
      - contraction.md
      - geometry.md
      - spectra.md
      - epr.md
      - correlation.md
      - coupled-cluster.md
      - multiplets.md
      - parity-and-qed.md
      - checkpoints.md
      - parallel.md
      - exports.md
  - Guide:
      - guide/1-dirac-equation.md
      - guide/2-obara-saika.md
      - guide/3-rys.md
      - guide/4-pauli-components.md
      - guide/5-fused-kernel.md
      - guide/6-scf.md
      - guide/7-functionals.md
      - guide/8-property-tests.md
      - guide/9-states.md
      - guide/10-geometries.md
      - guide/11-response.md
      - guide/12-transformation.md
      - guide/13-coupled-cluster.md
      - guide/14-multiplets.md
      - guide/15-spin-hamiltonian.md
      - three-schemes.md
  - Results:
      - validation.md
      - atoms.md
      - dimers.md
      - performance.md
  - Reference:
      - conventions.md
      - glossary.md
      - limits.md
      - api.md
      - architecture.md
      - contributing.md
      - references.md
