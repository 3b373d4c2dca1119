# The hooks use the tools of the active environment, so that they match CI. To set them up:
#   pip install -e ".[grading,lite]" --group lint && npm install && pre-commit install
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: unsupported
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: unsupported
        types_or: [python, pyi, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: unsupported
        files: ^(creditkit|solutions/keys)/.*\.pyi?$
        pass_filenames: false
      - id: published-files
        name: list of published files
        entry: python -m creditkit.teaching.published_files
        language: unsupported
        pass_filenames: false
        always_run: true
      - id: eslint
        name: eslint
        entry: npm run --silent lint
        language: unsupported
        types: [javascript]
        pass_filenames: false
