// Package storagetest has the contract of a storage.Store as a test, and a bucket
// on loopback that can be made to fail.
package storagetest

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// An S3 is as much of an S3 server as a storage.Bucket uses. Anyone may read it,
// so its URL is also what a CDN would serve.
type S3 struct {
	URL string // of the one bucket, with a prefix

	mu      sync.Mutex
	objects map[string]object
	fail    func(*http.Request) bool
}

type object struct {
	data     []byte
	header   http.Header
	modified time.Time
}

// SetCredentials puts credentials in the environment for good. A TestMain calls it
// so that tests with a bucket may be parallel.
func SetCredentials() error {
	return errors.Join(os.Setenv("AWS_ACCESS_KEY_ID", "test"), os.Setenv("AWS_SECRET_ACCESS_KEY", "secret"))
}

// NewS3 starts a server, and puts credentials in the environment unless they are there.
func NewS3(t testing.TB) *S3 {
	if os.Getenv("AWS_ACCESS_KEY_ID") != "test" || os.Getenv("AWS_SECRET_ACCESS_KEY") != "secret" {
		t.Setenv("AWS_ACCESS_KEY_ID", "test")
		t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	}
	s := &S3{objects: map[string]object{}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.URL = server.URL + "/bucket/some/prefix"
	return s
}

// Refuse makes the server refuse each request for which fail, if set, returns true.
func (s *S3) Refuse(fail func(*http.Request) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fail = fail
}

func (s *S3) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	s.mu.Lock()
	defer s.mu.Unlock()
	refuse := func(status int, code string) {
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%[1]s</Code><Message>%[1]s</Message></Error>", code)
	}
	key, known := strings.CutPrefix(r.URL.Path, "/bucket/")
	o, exists := s.objects[key]
	switch match := r.Header.Get("If-Match"); {
	case err != nil || s.fail != nil && s.fail(r):
		refuse(http.StatusForbidden, "AccessDenied")
	case !known:
		refuse(http.StatusNotFound, "NoSuchBucket")
	case key == "":
		s.list(w, r.URL.Query().Get("prefix"))
	case r.Header.Get("If-None-Match") == "*" && exists || match != "" && match != o.header.Get("ETag"):
		refuse(http.StatusPreconditionFailed, "PreconditionFailed")
	case r.Method == http.MethodPut:
		header := http.Header{"Cache-Control": r.Header["Cache-Control"], "Content-Type": r.Header["Content-Type"]}
		header.Set("ETag", `"`+formats.Sum(body).String()+`"`)
		s.objects[key] = object{body, header, time.Now()}
	case r.Method == http.MethodDelete:
		delete(s.objects, key)
		w.WriteHeader(http.StatusNoContent)
	case !exists:
		refuse(http.StatusNotFound, "NoSuchKey")
	default:
		maps.Copy(w.Header(), o.header)
		http.ServeContent(w, r, "", o.modified, bytes.NewReader(o.data))
	}
}

func (s *S3) list(w io.Writer, prefix string) {
	type content struct {
		Key          string
		Size         int
		LastModified time.Time
	}
	var result struct {
		XMLName  xml.Name `xml:"ListBucketResult"`
		Contents []content
	}
	for _, key := range slices.Sorted(maps.Keys(s.objects)) {
		if o := s.objects[key]; strings.HasPrefix(key, prefix) {
			result.Contents = append(result.Contents, content{key, len(o.data), o.modified})
		}
	}
	_ = xml.NewEncoder(w).Encode(result)
}
