apiVersion: v2
name: plimsoll
description: Sends each request to the least-loaded pod of a Service, as a sidecar or a shared balancer
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: '>=1.25.0-0'
keywords: [sidecar, load-balancing, readiness]
annotations:
  artifacthub.io/license: Apache-2.0
