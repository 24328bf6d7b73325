package logserver

import (
	"bytes"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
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

func TestBundlesInGzip(t *testing.T) {
	dir, data := t.TempDir(), bytes.Repeat([]byte("proof\n"), 1000)
	if err := durable.Write(filepath.Join(dir, "public", "bundle"), data, 0o644); err != nil {
		t.Fatal(err)
	}
	handler := NewHandler(dir, nil)
	get := func(name, value string) *httptest.ResponseRecorder {
		reply, req := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/bundle", nil)
		req.Header.Set(name, value)
		handler.ServeHTTP(reply, req)
		return reply
	}
	for _, refusal := range []string{"", "br", "gzip;q=0"} {
		if !bytes.Equal(get("Accept-Encoding", refusal).Body.Bytes(), data) {
			t.Errorf("with %q the bundle is not sent as it is", refusal)
		}
	}
	zipped := get("Accept-Encoding", "br, gzip")
	if code := get("If-None-Match", zipped.Header().Get("Etag")).Code; code != http.StatusNotModified {
		t.Errorf("its tag gets status %d", code)
	}

	server := httptest.NewServer(handler)
	defer server.Close()
	source, err := public.Open(server.URL, nil)
	if err != nil {
		t.Fatal(err)
	}
	got, err := source.File(t.Context(), "bundle", int64(len(data)))
	if err != nil || !bytes.Equal(got, data) || source.BytesRead() != int64(zipped.Body.Len()) || zipped.Body.Len() >= len(data) {
		t.Errorf("read %d bytes from %d, of the %d sent: %v", len(got), source.BytesRead(), zipped.Body.Len(), err)
	}
	if _, err := source.File(t.Context(), "bundle", int64(len(data))-1); !errors.Is(err, public.ErrDamaged) {
		t.Errorf("over the limit: %v", err)
	}

	cut := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(zipped.Body.Bytes()[:zipped.Body.Len()-1])
	}))
	defer cut.Close()
	if source, err = public.Open(cut.URL, nil); err == nil {
		_, err = source.File(t.Context(), "bundle", public.MaxStatement)
	}
	if !errors.Is(err, public.ErrDamaged) {
		t.Errorf("cut short: %v", err)
	}
}
