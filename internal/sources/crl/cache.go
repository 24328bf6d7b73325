package crl

import (
	"bytes"
	"encoding/gob"
	"maps"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

// A cache remembers what each URL gave. Its file is
//
//	limelite/crl-cache/v1 LF
//	checksum    32 bytes: the SHA-256 of the rest
//	entries     the map, as a gob
//
// Without the checksum, a damaged date could have a server answer 304 for good.
type cache map[formats.Digest]entry

const (
	cacheFile   = "crl-validators"
	cacheHeader = "limelite/crl-cache/v1\n"

	// maxIdle is how many calls of Fetch an entry outlives its last job by.
	maxIdle = 100
)

// An entry has two versions, because the caller judges a download only after
// Fetch has returned.
type entry struct {
	Accepted, Offered version
	Idle              int
}

// A version is one CRL as a URL gave it.
type version struct {
	Digest             formats.Digest
	ETag, LastModified string
	Scoped             bool // it names the URL, as a shard must
}

// cacheKey is a hash, so that the file holds no credentials.
func cacheKey(url string) formats.Digest { return formats.Sum([]byte(url)) }

// held returns the latest version that the caller holds and that would do for
// the job, or the zero version.
func (c cache) held(job Job, have func(formats.Digest) bool) version {
	key := cacheKey(job.URL)
	e, ok := c[key]
	if !ok {
		return version{}
	}
	usable := func(v version) bool { return v != version{} && (v.Scoped || !job.Shard) && have(v.Digest) }
	if usable(e.Offered) {
		e.Accepted, e.Offered = e.Offered, version{}
	}
	e.Idle = 0
	if c[key] = e; !usable(e.Accepted) {
		return version{}
	}
	return e.Accepted
}

// offer records a download, which counts once the caller is seen to hold it.
func (c cache) offer(url string, v version) {
	key := cacheKey(url)
	c[key] = entry{Accepted: c[key].Accepted, Offered: v}
}

// readCache returns an empty cache unless the file is intact and of this version.
func readCache(dir string) cache {
	if dir == "" {
		return cache{}
	}
	data, err := os.ReadFile(filepath.Join(dir, cacheFile))
	data, ok := bytes.CutPrefix(data, []byte(cacheHeader))
	const size = len(formats.Digest{})
	if err != nil || !ok || len(data) < size || formats.Digest(data[:size]) != formats.Sum(data[size:]) {
		return cache{}
	}
	c := cache{}
	if gob.NewDecoder(bytes.NewReader(data[size:])).Decode(&c) != nil {
		return cache{}
	}
	for key, e := range c {
		e.Idle++
		c[key] = e
	}
	return c
}

func (c cache) write(dir string) {
	maps.DeleteFunc(c, func(_ formats.Digest, e entry) bool { return e.Idle > maxIdle })
	var entries bytes.Buffer
	if dir == "" || gob.NewEncoder(&entries).Encode(c) != nil {
		return
	}
	checksum := formats.Sum(entries.Bytes())
	_ = durable.Write(filepath.Join(dir, cacheFile), bytes.Join([][]byte{[]byte(cacheHeader), checksum[:], entries.Bytes()}, nil), 0o644)
}
