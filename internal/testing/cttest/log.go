// Package cttest is a Certificate Transparency log for tests. It serves one tree
// on loopback by both RFC 6962 and c2sp.org/static-ct-api, issues real SCTs, and
// fails on request.
//
// It shares no encoder and no Merkle code with the reader in package ct. It
// panics on failure, which only a bug can cause.
package cttest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A Log is a running log. It merges each entry at once, and signs a head with
// the clock's time whenever it is asked for one. It is safe for concurrent use.
type Log struct {
	Name string
	URL  string // the prefix of both protocols
	Key  []byte // DER SubjectPublicKeyInfo
	ID   formats.Digest

	key *ecdsa.PrivateKey
	now func() time.Time

	mu       sync.Mutex
	faults   Faults
	entries  []entry
	waiting  []entry     // promised, and not merged
	hashes   []tlog.Hash // in tlog's order of storage
	heads    []formats.TreeHead
	requests []string
}

// Faults are the ways in which a Log can be unhelpful.
type Faults struct {
	Down     bool // every request gets 503
	Throttle int  // this many requests get 429, counting down
	PageSize int  // get-entries gives no more than this many
	Unmerged bool // new entries get their SCTs, and are merged only once this is unset
	Stale    int  // the head is the one that was signed this many heads before the last
	NoOld    bool // a partial tile is gone once its full tile exists
	Strict   bool // get-sth-consistency refuses a size that was never signed

	// Rewrite, if not nil, changes each reply. It is given the request's path and
	// query, without the first slash, and may return nil for a 404.
	Rewrite func(request string, body []byte) []byte
}

// An entry is a TimestampedEntry and what a log serves beside it.
type entry struct {
	millis  uint64
	signed  []byte // the entry type and the signed_entry
	precert []byte // nil for a final certificate
	chain   [][]byte
	index   uint64 // as its SCT has it
}

// New starts a log that stops when the test ends.
func New(t testing.TB, name string, now func() time.Time) *Log {
	l := &Log{Name: name, key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), now: now}
	l.Key = must(x509.MarshalPKIXPublicKey(l.key.Public()))
	l.ID = sha256.Sum256(l.Key)
	server := httptest.NewServer(l)
	t.Cleanup(server.Close)
	l.URL = server.URL + "/"
	return l
}

// Describe returns the log as a list has it, usable and with the usual merge delay.
func (l *Log) Describe(protocol formats.CTProtocol) ct.Log {
	mmd := 24 * time.Hour
	if protocol == formats.StaticCT {
		mmd = time.Minute
	}
	return ct.Log{Key: l.Key, Description: l.Name, Protocol: protocol, URL: l.URL, MMD: mmd, State: ct.Usable}
}

// Set replaces the log's faults.
func (l *Log) Set(f Faults) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.faults = f; !f.Unmerged {
		l.merge()
	}
}

// A Submitter is a log that takes precertificates.
type Submitter interface {
	// Submit adds a precertificate, and returns its serialized SCT.
	Submit(p *simpki.Precertificate) []byte
}

// Issue issues a certificate with an embedded SCT from each of the logs.
func Issue(ca *simpki.CA, notBefore time.Time, life time.Duration, profile simpki.Profile, logs ...Submitter) *simpki.Certificate {
	p := ca.Precertificate(notBefore, life, profile)
	var scts [][]byte
	for _, l := range logs {
		scts = append(scts, l.Submit(p))
	}
	return p.Issue(scts...)
}

// Submit implements Submitter.
func (l *Log) Submit(p *simpki.Precertificate) []byte {
	e := l.add(entry{signed: slices.Concat([]byte{0, 1}, p.CA.Issuer[:], vector(3, p.TBS)), precert: p.DER, chain: p.Chain})
	return slices.Concat([]byte{0}, l.ID[:], number(8, e.millis), e.extensions(), sign(l.key, e.leaf()))
}

// AddTBS adds a precertificate entry with any bytes as its TBSCertificate.
func (l *Log) AddTBS(issuer formats.Issuer, tbs []byte) {
	l.add(entry{signed: slices.Concat([]byte{0, 1}, issuer[:], vector(3, tbs)), precert: tbs})
}

// AddUnparsable adds a precertificate entry that has no serial to be found.
func (l *Log) AddUnparsable() { l.AddTBS(formats.Issuer{}, []byte("not DER")) }

// AddFinal adds an entry for a final certificate.
func (l *Log) AddFinal(c *simpki.Certificate) {
	l.add(entry{signed: slices.Concat([]byte{0, 0}, vector(3, c.DER)), chain: [][]byte{c.CA.Self.DER}})
}

// Fork forgets all but the first size entries. Once others are added, the log's
// heads contradict those that it signed before.
func (l *Log) Fork(size int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries, l.hashes = l.entries[:size], l.hashes[:tlog.StoredHashCount(int64(size))]
}

// Tree returns the size and root of what is merged.
func (l *Log) Tree() ctclaim.Tree {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tree()
}

// Requests returns the path and query of each request since it was last called.
func (l *Log) Requests() (requests []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	requests, l.requests = l.requests, nil
	return requests
}

func (l *Log) add(e entry) entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	e.millis, e.index = uint64(l.now().UnixMilli()), uint64(len(l.entries)+len(l.waiting))
	if l.waiting = append(l.waiting, e); !l.faults.Unmerged {
		l.merge()
	}
	return e
}

func (l *Log) merge() {
	for _, e := range l.waiting {
		l.hashes = append(l.hashes, must(tlog.StoredHashes(int64(len(l.entries)), e.leaf(), l.stored()))...)
		l.entries = append(l.entries, e)
	}
	l.waiting = nil
}

func (l *Log) stored() tlog.HashReaderFunc {
	return func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, l.hashes[i])
		}
		return hashes, nil
	}
}

func (l *Log) tree() ctclaim.Tree {
	size := len(l.entries)
	return ctclaim.Tree{Size: uint64(size), Root: formats.Digest(must(tlog.TreeHash(int64(size), l.stored())))}
}

func (l *Log) head() formats.TreeHead {
	if l.faults.Stale == 0 || len(l.heads) == 0 {
		l.heads = append(l.heads, SignHead(l.key, l.tree(), l.now()))
	}
	return l.heads[max(0, len(l.heads)-1-l.faults.Stale)]
}

// SignHead signs a tree head.
func SignHead(key *ecdsa.PrivateKey, tree ctclaim.Tree, at time.Time) formats.TreeHead {
	h := formats.TreeHead{Size: tree.Size, Millis: uint64(at.UnixMilli()), Root: tree.Root}
	h.Signature = sign(key, slices.Concat([]byte{0, 1}, number(8, h.Millis), number(8, h.Size), h.Root[:]))
	return h
}

// sign returns a DigitallySigned.
func sign(key *ecdsa.PrivateKey, message []byte) []byte {
	digest := sha256.Sum256(message)
	return append([]byte{4, 3}, vector(2, must(ecdsa.SignASN1(rand.Reader, key, digest[:])))...)
}

// extensions returns the CtExtensions, which hold a leaf_index.
func (e entry) extensions() []byte {
	return vector(2, append([]byte{0}, vector(2, number(5, e.index))...))
}

func (e entry) timestamped() []byte {
	return slices.Concat(number(8, e.millis), e.signed, e.extensions())
}

// leaf returns the MerkleTreeLeaf, which is also what an SCT signs.
func (e entry) leaf() []byte { return append([]byte{0, 0}, e.timestamped()...) }

// number and vector encode a TLS integer of size bytes, and data after such a length.
func number(size int, n uint64) []byte    { return binary.BigEndian.AppendUint64(nil, n)[8-size:] }
func vector(size int, data []byte) []byte { return append(number(size, uint64(len(data))), data...) }
