package export_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// This file reads exports as c2sp.org/upki-revocation says, and shares no code
// with the package clubcard. It panics on a file that the specification forbids.

const notCovered, notEnrolled, good, revoked = "not covered", "not enrolled", "good", "revoked"

func require(ok bool, what string) {
	if !ok {
		panic("malformed: " + what)
	}
}

type cursor []byte

func (c *cursor) take(n int) []byte {
	b := (*c)[:n]
	*c = (*c)[n:]
	return b
}

func (c *cursor) number(width int) (n int) {
	for _, b := range c.take(width) {
		n = n<<8 | int(b)
	}
	return n
}

func (c *cursor) column() *big.Int {
	bits := new(big.Int)
	for i := range c.number(4) {
		word := new(big.Int).SetBytes(c.take(8))
		bits.Or(bits, word.Lsh(word, uint(64*i)))
	}
	return bits
}

type span struct{ low, high int }

func (s span) has(millis uint64) bool { return s.low <= int(millis) && int(millis) <= s.high }

type block struct {
	approxM, rank, approxOffset, exactM, exactOffset, inverted int
	exceptions                                                 []string
}

type card struct {
	logs   map[string]span
	blocks map[string]block
	approx []*big.Int
	exact  *big.Int
}

func readCard(c cursor) *card {
	require(c.number(2) == 0x0400, "version")
	f := &card{logs: map[string]span{}, blocks: map[string]block{}}
	for i := range c.number(2) {
		id := string(c.take(32))
		f.logs[id] = span{c.number(8), c.number(8)}
		require(len(f.logs) == i+1, "repeated log")
	}
	last, rank := "", 0
	for range c.number(4) {
		issuer := string(c.take(32))
		b := block{c.number(4), c.number(1), c.number(4), c.number(4), c.number(4), c.number(1), nil}
		for range c.number(2) {
			b.exceptions = append(b.exceptions, string(c.take(c.number(1))))
		}
		require(issuer > last && b.inverted <= 1, "block")
		f.blocks[issuer], last, rank = b, issuer, max(rank, b.rank)
	}
	for range c.number(1) {
		f.approx = append(f.approx, c.column())
	}
	f.exact = c.column()
	require(len(f.approx) == rank && len(c) == 0, "columns")
	return f
}

func (f *card) status(issuer, serial string, scts []pki.SCT) string {
	if !slices.ContainsFunc(scts, func(s pki.SCT) bool { in, ok := f.logs[string(s.Log[:])]; return ok && in.has(s.Millis) }) {
		return notCovered
	}
	b, ok := f.blocks[issuer]
	if !ok {
		return notEnrolled
	}
	digest := sha256.Sum256([]byte(issuer + serial))
	slices.Reverse(digest[:])
	a, top := new(big.Int).SetBytes(digest[:]), new(big.Int).SetBytes(digest[:8]).Uint64()
	a.SetBit(a, 0, 1)
	zero := func(column *big.Int, m, offset int) bool {
		start, sum := offset+int(top%uint64(max(m, 1))), uint(0)
		for j := range 256 {
			sum ^= a.Bit(j) & column.Bit(start+j)
		}
		return sum == 0
	}
	hit := b.approxM > 0 && zero(f.exact, b.exactM, b.exactOffset) && !slices.Contains(b.exceptions, serial)
	for _, column := range f.approx[:b.rank] {
		hit = hit && zero(column, b.approxM, b.approxOffset)
	}
	if hit != (b.inverted == 1) {
		return revoked
	}
	return good
}

// A reader has the files of a folder, and says which of them to ask about an SCT.
type reader struct {
	names  []string
	cards  []*card
	choose func(pki.SCT) []*card
}

// readMirror reads the files of the manifest. Like Firefox, it asks them all.
func readMirror(t testing.TB, dir string) *reader {
	var manifest struct {
		GeneratedAt *uint64 `json:"generated_at"`
		Comment     *string
		Files       []struct {
			Filename, Hash string
			Size           int
		}
	}
	st.Check(t, json.Unmarshal(st.Must(os.ReadFile(filepath.Join(dir, "manifest.json")))(t), &manifest))
	require(manifest.GeneratedAt != nil && manifest.Comment != nil && len(manifest.Files) > 0, "manifest")
	r := new(reader)
	for i, f := range manifest.Files {
		data := st.Must(os.ReadFile(filepath.Join(dir, f.Filename)))(t)
		sum := sha256.Sum256(data)
		require(f.Hash == hex.EncodeToString(sum[:]) && f.Size == len(data), "hash")
		require(strings.HasSuffix(f.Filename, []string{".filter", ".delta"}[min(i, 1)]) && legalName.MatchString(f.Filename), "name")
		r.names, r.cards = append(r.names, f.Filename), append(r.cards, readCard(data))
	}
	r.choose = func(pki.SCT) []*card { return r.cards }
	return r
}

var legalName = regexp.MustCompile(`^[\w.-]{1,32}$`)

// readCache reads the files of the index.
func readCache(dir string) (*reader, error) {
	whole, err := os.ReadFile(filepath.Join(dir, "index.bin"))
	if err != nil {
		return nil, err
	}
	c, r := cursor(whole), new(reader)
	require(string(c.take(8)) == "upkiidx1", "magic")
	files, logs := c.number(2), c.number(4)
	for range files {
		name := string(bytes.TrimRight(c.take(32), "\x00"))
		require(legalName.MatchString(name), "name")
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		r.names, r.cards = append(r.names, name), append(r.cards, readCard(data))
	}
	entries, last, free := map[string][]*card{}, "", 14+32*files+42*logs
	for range logs {
		id, offset, n := string(c.take(32)), c.number(8), c.number(2)
		require(id > last && offset >= free, "directory")
		last, free = id, offset+18*n
		for section := cursor(whole[offset:free]); len(section) > 0; {
			f := r.cards[section.number(2)]
			require(f.logs[id] == span{section.number(8), section.number(8)}, fmt.Sprintf("the entry of log %x", id))
			entries[id] = append(entries[id], f)
		}
	}
	r.choose = func(s pki.SCT) []*card {
		id := string(s.Log[:])
		return slices.DeleteFunc(slices.Clone(entries[id]), func(f *card) bool { return !f.logs[id].has(s.Millis) })
	}
	return r, nil
}

func (r *reader) status(t testing.TB, c *simpki.Certificate) string {
	order, best := []string{notCovered, notEnrolled, good, revoked}, 0
	scts := st.Must(pki.ParseCertificate(c.DER))(t).SCTs
	for _, sct := range scts {
		for _, f := range r.choose(sct) {
			best = max(best, slices.Index(order, f.status(string(c.CA.Issuer[:]), string(c.Serial), scts)))
		}
	}
	return order[best]
}
