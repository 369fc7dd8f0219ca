"""A MkDocs hook: the README is the site's first page, so that it is written once."""

from pathlib import Path

from mkdocs.structure.files import File


def on_files(files, config):
    readme = (Path(config.config_file_path).parent / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files
