apiVersion: v1
kind: Service
metadata:
  name: app
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: plimsoll
  ports:
    - { name: http, port: 80, targetPort: 7143 }
