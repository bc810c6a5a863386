# Whoever reaches Dask can run code on it: let in only the cluster's own pods and the CronJob's.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: momdist-dask
  namespace: momdist
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: momdist
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: momdist
      ports:
        - {protocol: TCP, port: 8786}
        - {protocol: TCP, port: 8788}
        - {protocol: TCP, port: 8789}
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: momdist-run
      ports:
        - {protocol: TCP, port: 8786}
