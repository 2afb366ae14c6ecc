apiVersion: v2
name: example-parent
description: An app's own chart, which takes the Plimsoll sidecar from named templates
version: 0.2.0
dependencies:
  - name: plimsoll
    version: 0.2.0
    repository: file://../plimsoll
