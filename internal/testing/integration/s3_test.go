//go:build integration

package integration_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/limelite-pki/limelite/internal/logstore/storage"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/testing/storagetest"
)

// An s3Server is gofakes3 with its objects on disk. Requests reach it through a
// proxy, which lets a test act at an exact moment of a release.
type s3Server struct {
	*daemon
	bucket string // its URL
	trap   atomic.Pointer[s3Trap]
}

// An s3Trap runs once, before the first write to a path that has the text.
type s3Trap struct {
	text   string
	spring func()
}

func startS3(t *testing.T) *s3Server {
	program, address, file := goInTools(t, "gofakes3", "tool", "-n", "gofakes3"), unusedAddress(t), filepath.Join(t.TempDir(), "objects")
	s := &s3Server{daemon: &daemon{t: t, ready: accepts(address), command: func() *exec.Cmd {
		return exec.Command(program, "-quiet", "-host", address, "-backend", "bolt", "-bolt.db", file, "-initialbucket", "limelite")
	}}}
	s.launch()
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if trap := s.trap.Load(); trap != nil && r.Method == http.MethodPut && strings.Contains(r.URL.Path, trap.text) && s.trap.CompareAndSwap(trap, nil) {
			trap.spring()
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(front.Close)
	s.bucket = front.URL + "/limelite"
	return s
}

func TestS3Contract(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "test")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	storagetest.Contract(t, st.Must(storage.OpenBucket(startS3(t).bucket+"/contract", "us-east-1"))(t))
}
