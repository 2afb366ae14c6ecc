// Sends one request with Go's default client, and prints the outcome as JSON.
package main

import (
	"encoding/json"
	"flag"
	"io"
	"log"
	"net/http"
	"os"
)

func main() {
	upload := flag.String("upload", "", "a file to POST as a stream of unknown length")
	trailer := flag.String("trailer", "", "the value of the upload's trailer, Note")
	flag.Parse()

	request, err := http.NewRequest(http.MethodGet, flag.Arg(0), nil)
	check(err)
	if *upload != "" {
		request.Method = http.MethodPost
		request.Header.Set("Expect", "100-continue")
		request.Body, err = os.Open(*upload)
		check(err)
	}
	if *trailer != "" {
		request.Trailer = http.Header{"Note": {*trailer}}
	}

	response, err := http.DefaultClient.Do(request)
	check(err)
	body, err := io.ReadAll(response.Body)
	check(json.NewEncoder(os.Stdout).Encode(map[string]any{
		"protocol": response.Proto,
		"status":   response.StatusCode,
		"body":     string(body),
		"whole":    err == nil,
		"trailer":  response.Trailer.Get("Note"),
	}))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
