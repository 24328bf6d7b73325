// Package public reads what a publisher serves, from a folder or a URL.
//
//	checkpoint, tile/...    c2sp.org/tlog-tiles
//	blobs/XX/DIGEST         XX is the digest's first byte
//	bundles/N               the bundle of release N
//	bundle                  the latest bundle
package public

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

// The paths of the two files that change, and of the two endpoints.
const (
	CheckpointPath   = "checkpoint"
	LatestBundlePath = "bundle"
	CosignaturePath  = "add-cosignature"
	SubmitPath       = "submit"
)

// BlobPath returns the path of a blob.
func BlobPath(d formats.Digest) string { return "blobs/" + d.String()[:2] + "/" + d.String() }

// BundlePath returns the path of a release's bundle.
func BundlePath(number uint64) string { return "bundles/" + strconv.FormatUint(number, 10) }

// Limits on what is read. Statements are checkpoints, bundles, releases and seals.
const (
	MaxStatement = 1 << 20
	MaxBlob      = 1<<31 - 2
)

// ErrDamaged is the error for a file that is not the one asked for. A missing
// file gives fs.ErrNotExist. Neither proves anything against a publisher, since
// anyone on the way can cause them.
var ErrDamaged = errors.New("damaged")

// A Source is a publisher's public folder, or a URL that serves it.
type Source struct {
	location string
	client   *http.Client // only for a URL
	store    Opener       // only for a store
	cache    *Source
	spare    *Source
	read     *atomic.Int64
}

// Folder returns the source in a folder.
func Folder(dir string) *Source { return &Source{location: dir, read: new(atomic.Int64)} }

// Open returns the source at a URL or in a folder. client may be nil.
func Open(location string, client *http.Client) (*Source, error) {
	if !strings.Contains(location, "://") {
		if info, err := os.Stat(location); err != nil {
			return nil, fmt.Errorf("source: %w", err)
		} else if !info.IsDir() {
			return nil, fmt.Errorf("source %s is a file: give the public folder or its URL", location)
		}
		if _, err := os.Stat(filepath.Join(location, "limelite.toml")); err == nil {
			return nil, fmt.Errorf("source %s is a data folder: give %s", location, filepath.Join(location, "public"))
		}
		dir, err := filepath.Abs(location)
		return Folder(dir), err
	}
	if err := CheckURL(location); err != nil {
		return nil, err
	}
	return &Source{location: strings.TrimRight(location, "/"), client: Client(client), read: new(atomic.Int64)}, nil
}

// An Opener is a store of files, such as a bucket.
type Opener interface {
	Open(ctx context.Context, path string) (file io.ReadCloser, size int64, err error)
	String() string
}

// InStore returns the source in a store.
func InStore(store Opener) *Source {
	return &Source{location: store.String(), store: store, read: new(atomic.Int64)}
}

// CheckURL returns an error unless s is an HTTP or HTTPS URL.
func CheckURL(s string) error {
	if u, err := url.Parse(s); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || strings.ContainsAny(s, " \t") {
		return fmt.Errorf("%q is not an http or https URL", s)
	}
	return nil
}

// Client returns client, or if that is nil one that does not wait for ever.
func Client(client *http.Client) *http.Client {
	if client != nil {
		return client
	}
	return &http.Client{Timeout: 10 * time.Minute, Transport: &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		ForceAttemptHTTP2:     true,
		TLSHandshakeTimeout:   30 * time.Second,
		ResponseHeaderTimeout: 30 * time.Second,
		IdleConnTimeout:       time.Minute,
		MaxIdleConnsPerHost:   8,
	}}
}

// String returns the URL or the folder.
func (s *Source) String() string { return s.location }

// IsURL reports whether the source is a URL.
func (s *Source) IsURL() bool { return s.client != nil }

// BytesRead returns how much the source has given so far.
func (s *Source) BytesRead() int64 { return s.read.Load() }

// Keeping returns a source that keeps each blob it reads in the folder dir, and
// looks there first.
func (s *Source) Keeping(dir string) *Source {
	keeping := *s
	keeping.cache = Folder(dir)
	return &keeping
}

// Or returns a source that asks spare for a blob that s has lost or damaged, and
// for a numbered bundle that s lacks.
func (s *Source) Or(spare *Source) *Source {
	both := *s
	both.spare = spare
	return &both
}

// Where returns the URL or the file name of a path.
func (s *Source) Where(path string) string {
	if s.IsURL() || s.store != nil {
		return s.location + "/" + path
	}
	return filepath.Join(s.location, filepath.FromSlash(path))
}

// File returns a file of at most limit bytes.
func (s *Source) File(ctx context.Context, path string, limit int64) ([]byte, error) {
	return s.readInto(ctx, path, limit, nil)
}

func (s *Source) readInto(ctx context.Context, path string, limit int64, buf []byte) ([]byte, error) {
	body, size, err := s.open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	out := bytes.NewBuffer(buf[:0])
	out.Grow(int(min(size, limit)) + bytes.MinRead)
	n, err := out.ReadFrom(io.LimitReader(body, limit+1))
	s.read.Add(n)
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", s.Where(path), err)
	}
	data := out.Bytes()
	if _, ok := body.(gzipped); ok && n <= limit {
		if data, err = gunzip(data, limit+1); err != nil {
			return nil, fmt.Errorf("%s is %w: %w", s.Where(path), ErrDamaged, err)
		}
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is %w: it is longer than %d bytes", s.Where(path), ErrDamaged, limit)
	}
	return data, nil
}

// gzipped marks a body that is still in gzip.
type gzipped struct{ io.ReadCloser }

// gunzip returns at most limit bytes of what data holds.
func gunzip(data []byte, limit int64) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, limit))
}

// open returns a file, and how much room it is safe to set aside for it.
func (s *Source) open(ctx context.Context, path string) (io.ReadCloser, int64, error) {
	if err := ctx.Err(); err != nil {
		return nil, 0, err
	}
	if s.store != nil {
		return s.store.Open(ctx, path)
	}
	if !s.IsURL() {
		info, err := os.Stat(s.Where(path))
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, 0, fmt.Errorf("%s: %w", s.Where(path), fs.ErrNotExist)
		case err != nil:
			return nil, 0, err
		case !info.Mode().IsRegular():
			return nil, 0, fmt.Errorf("%s is not a regular file", s.Where(path))
		}
		f, err := os.Open(s.Where(path))
		return f, info.Size(), err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.Where(path), nil)
	if err != nil {
		return nil, 0, err
	}
	if IsBundle(path) { // the transport would ask too, but hide how much was sent
		req.Header.Set("Accept-Encoding", "gzip")
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, 0, err
	}
	if resp.StatusCode == http.StatusOK {
		if IsBundle(path) && strings.EqualFold(resp.Header.Get("Content-Encoding"), "gzip") {
			return gzipped{resp.Body}, 0, nil
		}
		return resp.Body, min(max(resp.ContentLength, 0), 16<<20), nil
	}
	_ = resp.Body.Close()
	if resp.StatusCode == http.StatusNotFound || resp.StatusCode == http.StatusGone {
		return nil, 0, fmt.Errorf("%s: %w", s.Where(path), fs.ErrNotExist)
	}
	return nil, 0, fmt.Errorf("%s: HTTP status %d", s.Where(path), resp.StatusCode)
}

// Blob returns a blob, after checking its digest. It uses the room in buf,
// which may be nil.
func (s *Source) Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error) {
	path := BlobPath(ref.Digest)
	if ref.Size > MaxBlob {
		return nil, fmt.Errorf("%s is too large, at %d bytes", s.Where(path), ref.Size)
	}
	if s.cache != nil {
		if data, err := s.cache.Blob(ctx, ref, buf); err == nil {
			return data, nil
		}
	}
	data, err := s.readInto(ctx, path, ref.Size, buf)
	if err == nil && formats.RefOf(data) != ref {
		err = fmt.Errorf("%s is %w: it does not match its digest", s.Where(path), ErrDamaged)
	}
	if err != nil && s.spare != nil {
		return s.spare.Blob(ctx, ref, buf)
	} else if err != nil {
		return nil, err
	}
	if s.cache != nil {
		err = durable.Write(s.cache.Where(path), data, 0o644)
	}
	return data, err
}

// ExplainNoBundle says what it means if err, from reading the latest bundle, is
// that there is none. Any other error stays as it is.
func ExplainNoBundle(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: nothing is sealed yet, or this is not a Limelite source", err)
	}
	return err
}

// Bundle returns the bundle at path, parsed but not verified.
func (s *Source) Bundle(ctx context.Context, path string) (*formats.Bundle, error) {
	data, err := s.File(ctx, path, MaxStatement)
	if errors.Is(err, fs.ErrNotExist) && s.spare != nil && !Changes(path) {
		return s.spare.Bundle(ctx, path)
	} else if err != nil {
		return nil, err
	}
	b, err := formats.ParseBundle(data)
	if err != nil {
		return nil, fmt.Errorf("%s is %w or foreign: %w", s.Where(path), ErrDamaged, err)
	}
	return b, nil
}
