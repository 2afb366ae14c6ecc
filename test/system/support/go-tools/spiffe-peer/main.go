// An HTTP client or server whose TLS is go-spiffe's, for checking Plimsoll against the reference.
//
//	spiffe-peer get|serve CERT KEY CA PEER-ID ADDRESS
package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	svid := must(x509svid.Load(os.Args[2], os.Args[3]))
	bundle := must(x509bundle.Load(svid.ID.TrustDomain(), os.Args[4]))
	peer := tlsconfig.AuthorizeID(must(spiffeid.FromString(os.Args[5])))
	if os.Args[1] == "serve" {
		serve(tlsconfig.MTLSServerConfig(svid, bundle, peer), os.Args[6])
		return
	}
	for _, http2 := range []bool{false, true} {
		get(tlsconfig.MTLSClientConfig(svid, bundle, peer), http2, os.Args[6])
	}
}

func get(config *tls.Config, http2 bool, address string) {
	client := http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: http2}}
	answer := must(client.Get("https://" + address))
	fmt.Printf("%s %d %s\n", answer.Proto, answer.StatusCode, must(io.ReadAll(answer.Body)))
}

func serve(config *tls.Config, address string) {
	config.NextProtos = []string{"h2", "http/1.1"}
	listener := must(tls.Listen("tcp", address, config))
	fmt.Println("listening")
	log.Fatal(http.Serve(listener, http.HandlerFunc(func(answer http.ResponseWriter, request *http.Request) {
		fmt.Fprint(answer, request.Proto, " ", must(x509svid.IDFromCert(request.TLS.PeerCertificates[0])))
	})))
}
