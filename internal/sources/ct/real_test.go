package ct

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// navigliRoot is the root of the first 1,024 entries of navigli2025h2.
const navigliRoot = "EMfGG85uIddeOXt5/wdQGP3IQd0COCqoLg9Q6CsPLJA="

func navigli(t testing.TB, path string) []byte {
	return shareddata.Read(t, "ct", "static", "navigli2025h2", path)
}

// A realEntry is an entry of a data tile in its parts.
type realEntry struct {
	input       []byte   // the MerkleTreeLeaf
	certificate []byte   // the whole certificate or precertificate
	chain       [][]byte // nil for a certificate that the data lacks
}

func navigliEntries(t testing.TB) (tiles [][]byte, entries []realEntry) {
	issuers := map[string][]byte{}
	for n := range 4 {
		tiles = append(tiles, navigli(t, fmt.Sprintf("tile/data/%03d", n)))
		for s := cryptobyte.String(tiles[n]); !s.Empty(); {
			var e timestampedEntry
			var chain cryptobyte.String
			start := s
			ok := e.read(&s)
			input := slices.Concat([]byte(leafHeader), start[:len(start)-len(s)])
			if !ok || e.precert && !s.ReadUint24LengthPrefixed(&e.body) || !s.ReadUint16LengthPrefixed(&chain) {
				t.Fatal("malformed tile")
			}
			entry := realEntry{input: input, certificate: e.body}
			for fingerprint := range slices.Chunk([]byte(chain), 32) {
				path := fmt.Sprintf("issuer/%x", fingerprint)
				if _, ok := issuers[path]; !ok {
					issuers[path], _ = os.ReadFile(shareddata.Path(t, "ct", "static", "navigli2025h2", path))
				}
				entry.chain = append(entry.chain, issuers[path])
			}
			entries = append(entries, entry)
		}
	}
	return tiles, entries
}

// pageOf returns the entries as get-entries would give them.
func pageOf(entries []realEntry) []byte {
	var members []string
	for _, e := range entries {
		extra := slices.Concat(e.chain...)
		if e.input[11] == 1 {
			extra = slices.Concat(e.certificate, extra)
		}
		members = append(members, fmt.Sprintf(`{"leaf_input":%q,"extra_data":%q}`,
			base64.StdEncoding.EncodeToString(e.input), base64.StdEncoding.EncodeToString(extra)))
	}
	return []byte(`{"entries":[` + strings.Join(members, ",") + "]}")
}

func TestRealTiles(t *testing.T) {
	tiles, entries := navigliEntries(t)
	var leaves []leaf
	var hashes []byte
	for n, tile := range tiles {
		some, err := parseDataTile(tile, tileWidth)
		if err != nil {
			t.Fatal(err)
		}
		leaves, hashes = append(leaves, some...), append(hashes, navigli(t, fmt.Sprintf("tile/0/%03d", n))...)
	}
	var edge frontier
	precertificates, chained := 0, 0
	for i, l := range leaves {
		if edge.append(l.hash); l.err != nil || l.hash != formats.Digest(hashes[32*i:]) {
			t.Fatalf("entry %d: %+v", i, l)
		}
		c, err := x509.ParseCertificate(entries[i].certificate)
		if err != nil {
			t.Fatal(err)
		}
		want := Entry{Millis: l.Millis}
		if len(c.UnhandledCriticalExtensions) > 0 { // the poison
			precertificates++
			serial := c.SerialNumber.FillBytes(make([]byte, c.SerialNumber.BitLen()/8+1))
			want = Entry{l.Issuer, formats.Serial(serial), c.NotAfter.Unix(), l.Millis}
			// A signer with an unknown purpose signs precertificates for another key.
			if signer, err := x509.ParseCertificate(entries[i].chain[0]); err == nil {
				chained++
				if (l.Issuer == formats.Issuer(formats.Sum(signer.RawSubjectPublicKeyInfo))) != (len(signer.UnknownExtKeyUsage) == 0) {
					t.Fatalf("entry %d is under issuer %s", i, l.Issuer)
				}
			}
		}
		if l.Entry != want {
			t.Fatalf("entry %d is %+v, want %+v", i, l.Entry, want)
		}
	}
	if root := tlog.Hash(edge.root()).String(); root != navigliRoot || chained == 0 {
		t.Errorf("%d precertificates, root %s", precertificates, root)
	}
	t.Logf("%d of %d entries are precertificates, %d with their signer in the data", precertificates, len(leaves), chained)
	if partial, err := parseDataTile(navigli(t, "tile/data/003.p/10"), 10); err != nil || !slices.Equal(partial, leaves[768:778]) {
		t.Errorf("the partial tile differs: %v", err)
	}
	if paged, ok := scanEntries(pageOf(entries)); !ok || !slices.Equal(paged, leaves) {
		t.Error("the entries differ when read by RFC 6962")
	}
}

func TestRealCheckpoint(t *testing.T) {
	read := func(name string) []byte { return shareddata.Read(t, "ct", "static", "sunlight-test-log", name) }
	logs, _, err := ParseLogList(fmt.Appendf(nil, `{"operators": [{"tiled_logs": [%s]}]}`, read("log.v3.json")))
	if err != nil || len(logs) != 1 {
		t.Fatal(logs, err)
	}
	head, err := parseCheckpoint(string(read("checkpoint")), logs[0].ID())
	if err != nil || head.Size != 300 || head.Millis != 1767139200000 {
		t.Fatal(head, err)
	}
	if err := ctclaim.VerifyHead(logs[0].Key, head); err != nil {
		t.Error(err)
	}
	if head.Size++; ctclaim.VerifyHead(logs[0].Key, head) == nil {
		t.Error("an altered head verifies")
	}
}

func TestRealArgon(t *testing.T) {
	read := func(path string) []byte { return shareddata.Read(t, "ct", "rfc6962", path) }
	var leaves []leaf
	for _, path := range []string{"argon2020/get-entries-10000.json", "argon2021/get-entries-0-1.json"} {
		fast, ok := scanEntries(read(path))
		plain, err := decodeEntries(read(path))
		if !ok || err != nil || !slices.Equal(fast, plain) {
			t.Fatalf("%s: %t, %v", path, ok, err)
		}
		leaves = append(leaves, fast...)
	}
	if len(leaves) != 3 || slices.ContainsFunc(leaves, func(l leaf) bool { return l.err != nil }) ||
		leaves[0].Serial != "" || leaves[1].Serial.String() != "0556528c5d8516" {
		t.Fatalf("%+v", leaves)
	}
	var reply struct {
		Size uint64     `json:"tree_size"`
		Root jsonHash   `json:"sha256_root_hash"`
		Path []jsonHash `json:"audit_path"`
	}
	for _, path := range []string{"argon2020/get-sth.json", "argon2020/get-proof-by-hash.json"} {
		if err := json.Unmarshal(read(path), &reply); err != nil {
			t.Fatal(err)
		}
	}
	edge, proof, err := splitPath(10001, reply.Size, leaves[0].hash, digests(reply.Path))
	if err != nil || ctclaim.CheckPrefix(edge.tree(), ctclaim.Tree{Size: reply.Size, Root: formats.Digest(reply.Root)}, proof) != nil {
		t.Errorf("entry 10000 does not verify: %v", err)
	}
}

// TestMerkle compares the frontier and splitPath with package tlog, for every
// prefix of every small tree.
func TestMerkle(t *testing.T) {
	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, stored[i])
		}
		return hashes, nil
	})
	edges := []frontier{{}}
	for n := int64(1); n <= 70; n++ {
		more, _ := tlog.StoredHashes(n-1, []byte{byte(n)}, reader)
		stored = append(stored, more...)
		edge := frontier{uint64(n - 1), slices.Clone(edges[n-1].hashes)}
		edge.append(leafHash(nil, []byte{byte(n)}))
		edges = append(edges, edge)
		if root, _ := tlog.TreeHash(n, reader); edge.root() != formats.Digest(root) {
			t.Fatalf("wrong root of %d", n)
		}
		for m := int64(1); m <= n; m++ {
			path, _ := tlog.ProveRecord(n, m-1, reader)
			want, _ := tlog.ProveTree(n, m, reader)
			got, proof, err := splitPath(uint64(m), uint64(n), leafHash(nil, []byte{byte(m)}), digests(path))
			if err != nil || !reflect.DeepEqual(got, edges[m]) || !slices.Equal(proof, digests(want)) || ctclaim.CheckPrefix(got.tree(), edge.tree(), proof) != nil {
				t.Fatalf("%d of %d: %v", m, n, err)
			}
			if ctclaim.CheckPrefix(ctclaim.Tree{Size: uint64(m)}, edge.tree(), proof) == nil {
				t.Fatalf("%d of %d: a false root verifies", m, n)
			}
		}
	}
}

// FuzzReplies holds the fast path to its twin, and gives every parser the same bytes.
func FuzzReplies(f *testing.F) {
	for _, seed := range []string{
		`{"entries":[{"leaf_input":"AAAAAAAAAAAAAQAAAAABeAAA","extra_data":""}]}`,
		` { "entries" : [ {"leaf_input":"AAAA", "extra_data":"AA=="}, {"leaf_input":"AA==","extra_data":""} ] }` + "\n",
		`{"entries":[{"leaf_input":"AA\/A","extra_data":"\""}]}`, `{"entries":[{"extra_data":"","leaf_input":"AAAA"}]}`,
		`{"entries":[]}`, "origin\n1\n" + navigliRoot + "\n\n— origin AAAA\n", "\x1f\x8b",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		plain, err := decodeEntries(data)
		// The fast path does not look for control characters in what it skips.
		if fast, ok := scanEntries(data); ok && json.Valid(data) && (err != nil || !reflect.DeepEqual(fast, plain)) {
			t.Errorf("the fast path gives %v, its twin %v, %v", fast, plain, err)
		}
		_, _ = parseDataTile(data, 1)
		_, _ = parseCheckpoint(string(data), formats.Digest{})
		_, _, _ = ParseLogList(data)
		_ = parseLeaf(data)
	})
}

// BenchmarkEntry reports the time to take an entry from a reply to a segment,
// Merkle check included, over that of x509.ParseCertificate on its certificate.
func BenchmarkEntry(b *testing.B) {
	tiles, entries := navigliEntries(b)
	var pages [][]byte
	for some := range slices.Chunk(entries, tileWidth) {
		pages = append(pages, pageOf(some))
	}
	run := func(replies [][]byte, parse func([]byte) ([]leaf, error)) func(*testing.B) {
		return func(b *testing.B) {
			var ours, theirs time.Duration
			for b.Loop() {
				start := time.Now()
				var leaves []leaf
				var edge frontier
				for _, reply := range replies {
					some, _ := parse(reply)
					leaves = append(leaves, some...)
				}
				for _, l := range leaves {
					edge.append(l.hash)
				}
				newSegment(ctclaim.Tree{}, &formats.Reading{}, leaves).marshal()
				if tlog.Hash(edge.root()).String() != navigliRoot {
					b.Fatal("the entries do not verify")
				}
				middle := time.Now()
				for _, e := range entries {
					if _, err := x509.ParseCertificate(e.certificate); err != nil {
						b.Fatal(err)
					}
				}
				ours, theirs = ours+middle.Sub(start), theirs+time.Since(middle)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(ours)/float64(b.N*len(entries)), "ns/entry")
			b.ReportMetric(float64(theirs)/float64(b.N*len(entries)), "x509-ns/entry")
			b.ReportMetric(float64(ours)/float64(theirs), "ratio")
		}
	}
	b.Run("static", run(tiles, func(tile []byte) ([]leaf, error) { return parseDataTile(tile, tileWidth) }))
	b.Run("rfc6962", run(pages, parseEntries))
}
