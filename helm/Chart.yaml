apiVersion: v2
name: rotorwatch
description: Watches wind turbines, and tells early which component is going wrong
type: application
version: 0.2.0
appVersion: "0.2.0"
# Kubernetes 1.28 added the pod-index label, from which a detector reads its shard's number.
kubeVersion: ">=1.28.0-0"
