# Holds analysis.toml, the event files and the store. Every pod sees it at /data.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: momdist-data
  namespace: momdist
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
