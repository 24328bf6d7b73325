package logserver

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

func TestFilesAreNeverStale(t *testing.T) {
	dir := t.TempDir()
	handler := NewHandler(dir, nil)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, path := range []string{"checkpoint", "bundles/1"} {
		name := filepath.Join(dir, "public", path)
		expect := func(status int, want []byte) {
			t.Helper()
			for range 2 {
				reply := httptest.NewRecorder()
				handler.ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/"+path, nil))
				if reply.Code != status || want != nil && !bytes.Equal(reply.Body.Bytes(), want) {
					t.Fatalf("%s: status %d with %.20q, want %d with %.20q", path, reply.Code, reply.Body, status, want)
				}
			}
		}
		old := time.Now().Add(-time.Hour)
		for i, size := range []int{10, 10, maxSmall + 1, 10} {
			data := bytes.Repeat([]byte{'a' + byte(i)}, size)
			must(durable.Write(name, data, 0o644))
			must(os.Chtimes(name, old, old.Add(time.Duration(i/2))))
			expect(http.StatusOK, data)
		}
		for _, data := range []string{"overwrite1", "overwrite2"} {
			must(os.WriteFile(name, []byte(data), 0o644))
			expect(http.StatusOK, []byte(data))
		}
		must(os.Remove(name))
		expect(http.StatusNotFound, nil)
		must(os.Mkdir(name, 0o755))
		expect(http.StatusNotFound, nil)
	}
}
