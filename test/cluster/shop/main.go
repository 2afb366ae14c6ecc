// The shop's services in Go: checkout, inventory (gRPC), orders, and a report that makes one call.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	testpb "google.golang.org/grpc/interop/grpc_testing"
)

const patience = 15 * time.Second

var (
	pod, _   = os.Hostname()
	client   = http.Client{Timeout: patience}
	stopping atomic.Bool
)

func main() {
	switch os.Args[1] {
	case "checkout":
		checkout()
	case "inventory":
		inventory()
	case "orders":
		serve(func(r *http.Request) (string, error) { return r.Host, nil })
	case "report":
		fmt.Println(must(post("http://checkout/")))
	}
}

// Answers with the pod of inventory that it reached, over one channel and with no retry.
func checkout() {
	plain := grpc.WithTransportCredentials(insecure.NewCredentials())
	stock := testpb.NewTestServiceClient(must(grpc.NewClient(os.Getenv("INVENTORY_ADDR"), plain)))
	serve(func(r *http.Request) (string, error) {
		if r.URL.Path == "/first" {
			return post("http://orders-0.orders-peers:8080/")
		}
		if host, err := post(os.Getenv("ORDERS_URL")); host != "orders:8080" {
			return "", fmt.Errorf("orders saw the host %q: %v", host, err)
		}
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		answer, err := stock.UnaryCall(ctx, &testpb.SimpleRequest{})
		return answer.GetHostname(), err
	})
}

type shelves struct {
	testpb.UnimplementedTestServiceServer
}

func (shelves) UnaryCall(context.Context, *testpb.SimpleRequest) (*testpb.SimpleResponse, error) {
	return &testpb.SimpleResponse{Hostname: pod}, nil
}

func inventory() {
	server := grpc.NewServer()
	testpb.RegisterTestServiceServer(server, shelves{})
	healthpb.RegisterHealthServer(server, health.NewServer())
	go server.Serve(must(net.Listen("tcp", ":50051")))
	linger()
	server.GracefulStop()
}

func serve(answer func(*http.Request) (string, error)) {
	server := http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if stopping.Load() {
			w.Header().Set("Connection", "close")
		}
		if r.Method == http.MethodGet {
			return
		}
		text, err := answer(r)
		if err != nil {
			log.Print(err)
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		io.WriteString(w, text)
	})}
	go server.Serve(must(net.Listen("tcp", ":8080")))
	linger()
	server.Shutdown(context.Background())
}

// Serves on after SIGTERM until its Service has let go, as an app must that loses nothing by itself.
func linger() {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM)
	<-signals
	stopping.Store(true)
	time.Sleep(8 * time.Second)
}

func post(url string) (string, error) {
	answer, err := client.Post(url, "text/plain", strings.NewReader("order"))
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	if answer.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s from %s: %s", answer.Status, url, body)
	}
	return string(body), err
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
