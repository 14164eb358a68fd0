apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: thetatune
resources:
  - server.yaml
  - workers.yaml
# Build these images from the Dockerfile, push them, and put their names here.
images:
  - {name: thetatune-server, newName: registry.example.org/thetatune-server, newTag: 0.3.0}
  - {name: thetatune-worker, newName: registry.example.org/thetatune-worker, newTag: 0.3.0}
