# The scheduler's HTTP port has no TLS, and whoever reaches it can retire workers. This lets only
# Dask's operator reach it. Dask's own port stays open, since it asks for a certificate.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: treesampler-scheduler
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: treesampler
      dask.org/component: scheduler
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {protocol: TCP, port: 8786}
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - {protocol: TCP, port: 8787}
