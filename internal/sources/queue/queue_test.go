package queue

import (
	"encoding/pem"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCheckURL(t *testing.T) {
	for location, want := range map[string]string{
		"tls://limelite@nats.example.com:4222": "",
		"nats://127.0.0.1:4222":                "",
		"nats://[::1]":                         "",
		"nats://localhost":                     "",
		"nats://nats.example.com":              "tls://",
		"nats://127.0.0.1.example.com":         "tls://",
		"tls://limelite:secret@example.com":    "put that in a file",
		"tls://limelite:secret@example.com:x":  "of the form",
		"tls://a.example.com,b.example.com":    "of the form",
		"https://example.com":                  "of the form",
		"example.com:4222":                     "of the form",
		"":                                     "of the form",
	} {
		err := CheckURL(location)
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret")) {
			t.Errorf("%q: got %v, want %q", location, err, want)
		}
	}
}

func TestPasswordInAnyEncoding(t *testing.T) {
	path := filepath.Join(t.TempDir(), "password")
	for _, content := range []string{"pw", "pw\n", "\xef\xbb\xbfpw\r\n", "\xff\xfep\x00w\x00\r\x00\n\x00"} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := readPassword(path); got != "pw" || err != nil {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}

func TestRootsInAnyEncoding(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	server.Close() // so it is the connection that fails, unless the file does
	path := filepath.Join(t.TempDir(), "ca.pem")
	root := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	for content, want := range map[string]string{"\xef\xbb\xbf" + string(root): "no servers available", "junk": "holds no certificate"} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(t.Context(), Options{URL: "tls://" + server.Listener.Addr().String(), CA: path}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.10q: got %v, want %q", content, err, want)
		}
	}
}
