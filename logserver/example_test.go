package logserver_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"

	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/logserver"
	"github.com/limelite-pki/limelite/publisher"
)

// This serves a data folder, and fetches the log's checkpoint from it.
func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()
	data := filepath.Join(dir, "data")
	protect := keyfile.Options{ConfigDir: filepath.Join(dir, "age")}
	check(publisher.Init(ctx, data, publisher.InitOptions{Origin: "example.com/revocations", Protect: protect}))

	server := httptest.NewServer(logserver.NewHandler(data, nil))
	defer server.Close()

	req := must(http.NewRequestWithContext(ctx, http.MethodGet, server.URL+"/checkpoint", nil))
	resp, err := server.Client().Do(req)
	check(err)
	defer func() { check(resp.Body.Close()) }()
	lines := strings.Split(string(must(io.ReadAll(resp.Body))), "\n")
	fmt.Println(lines[0], "has", lines[1], "entries")
	// Output: example.com/revocations has 0 entries
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
