apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  template:
    spec:
      containers:
        - name: app
          env:
            - { name: ORDERS_ADDR, value: '127.0.0.1:7824' }
            - { name: ORDERS_URL, value: 'http://127.0.0.1:7824' }
