//go:build linux

package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/binary"
	"net/http"
	"slices"
	"sort"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

const tileWidth = 256

// A ctLog serves, by c2sp.org/static-ct-api, the certificates issued since the
// cutover. It makes each tile when asked, and keeps one hash for each.
//
// Its first entry is the oldest certificate of the history, so that the coverage
// of a publisher that reads it reaches back over all of that.
type ctLog struct {
	key  *ecdsa.PrivateKey
	spki []byte

	tbs                []byte // of any precertificate
	serialAt, expiryAt int    // in tbs

	mu         sync.RWMutex
	runs       []run
	size, end  int64         // its entries, and the time that they are issued before
	levels     [][]tlog.Hash // the hashes of the tiles of level 1 and above
	checkpoint []byte
}

// A run is entries that follow one another in the log and in their stream.
type run struct {
	index int64
	first certificate
}

const utcTime = "060102150405Z"

func newCTLog(issuers []*issuer) (_ *ctLog, err error) {
	p := issuers[0].Precertificate(timeOf(cutover), simpki.Day, simpki.Profile{})
	l := &ctLog{
		tbs: p.TBS, serialAt: bytes.Index(p.TBS, []byte(p.Issue().Serial)), expiryAt: bytes.Index(p.TBS, []byte(timeOf(cutover+day).Format(utcTime))),
		runs: []run{{0, certificate{issuers[1].streams[0], 0}}}, size: 1, end: cutover, levels: make([][]tlog.Hash, 5),
	}
	for _, is := range issuers {
		for _, s := range is.streams {
			if s.life > l.runs[0].first.life {
				l.runs[0].first.stream = s
			}
		}
	}
	if l.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, err
	}
	l.spki, err = x509.MarshalPKIXPublicKey(l.key.Public())
	return l, err
}

func (l *ctLog) describe(url string) ct.Log {
	return ct.Log{Key: l.spki, Description: "Model", Protocol: formats.StaticCT, URL: url, MMD: time.Minute, State: ct.Usable}
}

// grow adds what is issued before a time, an hour at a time, and signs a head.
func (l *ctLog) grow(issuers []*issuer, end int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; l.end < end; l.end += hour {
		for _, is := range issuers {
			for _, s := range is.streams {
				if first, next := s.before(l.end), s.before(l.end+hour); first < next {
					l.runs, l.size = append(l.runs, run{l.size, certificate{s, first}}), l.size+next-first
				}
			}
		}
	}
	for level := range l.levels {
		for n := int64(len(l.levels[level])); n < l.size>>(8*(level+1)); n++ {
			hashes := l.hashes(tlog.Tile{L: level, N: n, W: tileWidth})
			for width := tileWidth / 2; width > 0; width /= 2 {
				for i := range width {
					hashes[i] = tlog.NodeHash(hashes[2*i], hashes[2*i+1])
				}
			}
			l.levels[level] = append(l.levels[level], hashes[0])
		}
	}
	root, err := tlog.TreeHash(l.size, tlog.HashReaderFunc(l.stored))
	head := cttest.SignHead(l.key, ctclaim.Tree{Size: uint64(l.size), Root: formats.Digest(root)}, timeOf(end))
	l.checkpoint = cttest.Checkpoint("ct.example", formats.Sum(l.spki), head)
	return err
}

func (l *ctLog) stored(indexes []int64) (hashes []tlog.Hash, err error) {
	hashes = make([]tlog.Hash, len(indexes))
	for i := 0; i < len(indexes) && err == nil; i++ {
		t := tlog.TileForIndex(8, indexes[i])
		hashes[i], err = tlog.HashFromTile(t, l.tile(t), indexes[i])
	}
	return hashes, err
}

// appendEntry appends the TimestampedEntry at an index.
func (l *ctLog) appendEntry(b []byte, index int64) []byte {
	r := l.runs[sort.Search(len(l.runs), func(i int) bool { return l.runs[i].index > index })-1]
	c := certificate{r.first.stream, r.first.n + index - r.index}
	b = append(binary.BigEndian.AppendUint64(b, uint64(c.issued())*1000), 0, 1)
	b = binary.BigEndian.AppendUint16(append(append(b, c.issuer.Issuer[:]...), 0), uint16(len(l.tbs)))
	b = c.appendSerial(append(b, l.tbs[:l.serialAt]...))
	b = timeOf(c.expiry()).AppendFormat(append(b, l.tbs[l.serialAt+serialSize:l.expiryAt]...), utcTime)
	return append(append(b, l.tbs[l.expiryAt+len(utcTime):]...), 0, 0)
}

func (l *ctLog) hashes(t tlog.Tile) []tlog.Hash {
	if t.L > 0 {
		return slices.Clone(l.levels[t.L-1][t.N*tileWidth:][:t.W])
	}
	hashes, leaf := make([]tlog.Hash, t.W), []byte{0, 0}
	for i := range hashes {
		leaf = l.appendEntry(leaf[:2], t.N*tileWidth+int64(i))
		hashes[i] = tlog.RecordHash(leaf)
	}
	return hashes
}

func (l *ctLog) tile(t tlog.Tile) (data []byte) {
	if t.L >= 0 {
		for _, h := range l.hashes(t) {
			data = append(data, h[:]...)
		}
		return data
	}
	data = make([]byte, 0, t.W*(len(l.tbs)+64))
	for i := range int64(t.W) {
		data = append(l.appendEntry(data, t.N*tileWidth+i), 0, 0, 0, 0, 0) // no precertificate and no chain
	}
	return data
}

func (l *ctLog) serveCheckpoint(w http.ResponseWriter, _ *http.Request) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	_, _ = w.Write(l.checkpoint)
}

func (l *ctLog) serveTile(w http.ResponseWriter, r *http.Request) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	t, err := tlog.ParseTilePath("tile/8/" + r.PathValue("path"))
	if err != nil || t.N > l.size || t.N*tileWidth+int64(t.W) > l.size>>(8*max(t.L, 0)) {
		http.NotFound(w, r)
		return
	}
	_, _ = w.Write(l.tile(t))
}
