package logserver

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

const (
	maxSmall  = 64 << 10 // up to here, one write costs less than sendfile
	maxCached = 256

	// settled is how old a file must be before its date tells it from the next.
	settled = 3 * time.Second
)

// files opens the files of a public folder, and keeps the small ones in memory.
type files struct {
	dir   string
	cache *lru.Cache[string, *file]
}

// A file is either read, or open.
type file struct {
	info fs.FileInfo
	tag  string
	data []byte
	open *os.File

	gzipped func() []byte // only of a bundle that is read
}

func newFiles(dir string) *files {
	cache, _ := lru.New[string, *file](maxCached) // it fails only on a size below 1
	return &files{dir, cache}
}

// get follows no link out of the folder.
func (fl *files) get(path string) (_ *file, err error) {
	if !public.IsPublished(path) {
		return nil, fs.ErrNotExist
	}
	if f, ok := fl.cache.Get(path); ok {
		info, err := os.Stat(filepath.Join(fl.dir, path))
		if err == nil && os.SameFile(info, f.info) && info.ModTime().Equal(f.info.ModTime()) && info.Size() == f.info.Size() {
			return f, nil
		}
	}
	opened, err := os.OpenInRoot(fl.dir, path)
	if err != nil {
		return nil, err
	}
	f := &file{tag: `"` + path + `"`}
	if f.info, err = opened.Stat(); err == nil && !f.info.Mode().IsRegular() {
		err = fs.ErrNotExist
	}
	if err == nil && f.info.Size() > maxSmall && !public.Changes(path) {
		f.open = opened
		return f, nil
	}
	if err == nil {
		f.data = make([]byte, f.info.Size())
		_, err = io.ReadFull(opened, f.data)
	}
	if err := errors.Join(err, opened.Close()); err != nil {
		return nil, err
	}
	if public.IsBundle(path) {
		f.gzipped = sync.OnceValue(func() []byte { return compress(f.data) })
	}
	if public.Changes(path) { // more than once a second, so no date can be its tag
		f.tag = `"` + formats.Sum(f.data).String() + `"`
	}
	if time.Since(f.info.ModTime()) > settled {
		fl.cache.Add(path, f)
	}
	return f, nil
}

func (s *server) serveFile(w http.ResponseWriter, r *http.Request) {
	path := r.PathValue("path")
	f, err := s.files.get(path)
	if errors.Is(err, fs.ErrNotExist) {
		s.fail(w, http.StatusNotFound, fs.ErrNotExist)
		return
	} else if err != nil {
		s.fail(w, http.StatusInternalServerError, err)
		return
	}
	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Type", public.ContentType(path))
	h.Set("Cache-Control", public.CacheControl(path))
	h.Set("Etag", f.tag)
	if f.gzipped != nil {
		h.Set("Vary", "Accept-Encoding")
	}
	switch {
	case f.open != nil:
		defer func() { _ = f.open.Close() }()
		http.ServeContent(w, r, "", time.Time{}, f.open)
	case r.Header["Range"] != nil || r.Header["If-None-Match"] != nil || r.Header["If-Match"] != nil:
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(f.data))
	default: // ServeContent would take a buffer, and two more writes
		data := f.data
		if f.gzipped != nil && takesGzip(r) {
			data = f.gzipped()
			h.Set("Content-Encoding", "gzip")
			h.Set("Etag", "W/"+f.tag)
		}
		h.Set("Accept-Ranges", "bytes")
		h.Set("Content-Length", strconv.Itoa(len(data)))
		_, _ = w.Write(data)
	}
}

// takesGzip reports whether a request lists gzip. It takes any weight for a no.
func takesGzip(r *http.Request) bool {
	for coding := range strings.SplitSeq(r.Header.Get("Accept-Encoding"), ",") {
		if strings.TrimSpace(coding) == "gzip" {
			return true
		}
	}
	return false
}

func compress(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // a buffer does not fail
	_ = w.Close()
	return out.Bytes()
}
