package formats

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/transparency-dev/formats/proof"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/prooftext"
)

func ref(name string) Ref { return RefOf([]byte(name)) }

func sampleRelease() *Release {
	return &Release{
		Origin: "example.com/log", Number: 7, Time: time.Date(2025, 2, 23, 12, 0, 0, 0, time.UTC), Rules: 1,
		Previous: ref("6"), BaseNumber: 5, Base: ref("5"), InputsRoot: Sum(nil), Inputs: ref("inputs"),
		Issuers: Table{ref("a"), ref("b")}, Lists: Table{Full: ref("c")}, Gaps: Table{Full: ref("d")}, Roster: Table{Full: ref("e")},
		Channels: []Channel{
			{Name: "all", Lifted: ref("f"), Filters: []Filter{{"cascade", ref("g"), ref("h"), Ref{}}, {"clubcard", ref("i"), ref("j"), ref("k")}}},
			{Name: "priority", Filters: []Filter{{Format: "later", Full: ref("l")}}},
		},
	}
}

// A codec is a sample of a format, and a function that decodes and encodes again.
type codec struct {
	sample []byte
	again  func([]byte) ([]byte, error)
}

func codecOf[T interface{ Marshal() []byte }](sample T, parse func([]byte) (T, error)) codec {
	return codec{sample.Marshal(), func(data []byte) ([]byte, error) {
		v, err := parse(data)
		if err != nil {
			return nil, err
		}
		return v.Marshal(), nil
	}}
}

func codecs(t testing.TB) map[string]codec {
	r, issuer := sampleRelease(), Issuer(Sum([]byte("key")))
	seal := &Seal{7, r.Ref(), Bitmap{0, 5}, Signature{1}}
	path := Proof{3, []tlog.Hash{{1}, {2}}}
	logs := []filter.Interval{{Log: [32]byte{1}, Low: 2, High: 3}}
	shard, err := MarshalShard(issuer, []ShardEntry{{"\x00\xff", 100}, {"\xff", 50}, {"\x01", 1 << 32}})
	if err != nil {
		t.Fatal(err)
	}
	second := sampleRelease()
	second.Rules = 2
	second.Channels[0].Sets = Table{ref("m"), ref("n")}
	return map[string]codec{
		"release, version 2": codecOf(second, ParseRelease),
		"inputs, version 2":  codecOf(&Inputs{Parked: map[Issuer][]Ref{issuer: {ref("a"), ref("b")}}}, ParseInputs),
		"manifest, version 2": codecOf(&Manifest{
			Issuer: issuer, Coverage: CoverageCRL, Lifetime: time.Hour, OwnCRLsOnly: true,
			Spellings: [][]byte{{0x30, 0}}, Parents: []Ref{ref("a")}, Carried: []Ref{ref("b"), ref("c")}, Disputes: ref("d"),
		}, ParseManifest),
		"leaf":        codecOf(Leaf{KindCRL, ref("crl")}, ParseLeaf),
		"release":     codecOf(r, ParseRelease),
		"seal":        codecOf(seal, ParseSeal),
		"roster":      codecOf(Roster{{Key: PublicKey{1}}, {Key: PublicKey{2}}}, ParseRoster),
		"cosignature": codecOf(&Cosignature{7, r.Ref(), PublicKey{1}, Signature{2}}, ParseCosignature),
		"bundle":      codecOf(&Bundle{r, seal, path, path, []byte("checkpoint\n"), Proof{}}, ParseBundle),
		"inputs": codecOf(&Inputs{Manifests: []ManifestRef{{issuer, ref("m")}}, Readings: map[Digest]Ref{{1}: ref("r"), {2}: ref("s")},
			Sources: map[Digest]Ref{{3}: ref("t")}, Skipped: map[Issuer]uint64{{4}: 5}, Removed: []Issuer{{7}}}, ParseInputs),
		"manifest": codecOf(&Manifest{
			Issuer: issuer, Declared: r.Time, CT: true, CTAfter: 9, Partitions: []Digest{{7}}, Anchors: []Issuer{{1}}, Certificates: []Ref{ref("a")}, Signers: []Ref{ref("b")},
			CRLs: []Ref{ref("c"), ref("d")}, Packs: []Ref{ref("e")}, Replaced: map[Digest]time.Time{{2}: r.Time, {1}: r.Time},
			Shards: []ShardRef{{Ref: ref("f"), Count: 3, Dating: DatedBySight, Name: Digest{1}}}, Faults: []Gap{{issuer, "a-code", "some text"}},
		}, ParseManifest),
		"evidence": codecOf(&Evidence{
			Claim{"a-code", issuer, "\x01", "all", "clubcard", "delta", []Ref{ref("a")}},
			[][]byte{{1}, {2}}, path, []ProvenEntry{{[]byte{3}, path}}, [][]byte{{4}},
		}, ParseEvidence),
		"ocsp": codecOf(Pack{[]byte("one"), []byte("two")}, ParsePack),
		"issuers": codecOf(Issuers{{SPKI: []byte("key"), Names: [][]byte{{1}}, Anchors: []Issuer{{1}},
			Scopes: []Scope{{Name: Digest{1}, Points: []Digest{{2}}, OnlyCAs: true, Reasons: AllReasons}}}}, ParseIssuers),
		"gaps":   codecOf(Gaps{{issuer, "no-crl", "why not"}}, ParseGaps),
		"lists":  codecOf(&Lists{logs, []IssuerLists{{Issuer: issuer, Declared: r.Time, CT: true, Covered: NewList([]Fingerprint{{2}, {1}})}}}, ParseLists),
		"lifted": codecOf(Lifted{issuer: {"\x01", "\x02"}}, ParseLifted),
		"shard": {shard, func(data []byte) ([]byte, error) {
			s, err := ParseShard(data)
			if err == nil && len(slices.Collect(s.Unexpired(time.Unix(0, 0)).All())) != s.Len() {
				return nil, nil
			}
			return data, err
		}},
	}
}

// Each format has one encoding: whatever decodes, encodes to the same bytes.
func TestOneEncoding(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for name, c := range codecs(t) {
		if got, err := c.again(c.sample); err != nil || !bytes.Equal(got, c.sample) {
			t.Errorf("%s does not survive a round trip: %v", name, err)
		}
		if _, err := c.again(regexp.MustCompile(`^(.*)/v[12]\n`).ReplaceAll(c.sample, []byte("$1/v3\n"))); err == nil || !strings.Contains(err.Error(), "upgrade") {
			t.Errorf("%s of version 3: %v", name, err)
		}
		for range 3000 {
			data, at := slices.Clone(c.sample), rng.IntN(len(c.sample))
			switch rng.IntN(4) {
			case 0:
				data[at] ^= 1 << rng.IntN(8)
			case 1:
				data = data[:at]
			case 2:
				data = slices.Insert(data, at, " 0\n\xff"[rng.IntN(4)])
			case 3:
				data = slices.Delete(data, at, at+1)
			}
			if got, err := c.again(data); err == nil && !bytes.Equal(got, data) {
				t.Fatalf("%s has a second spelling: %q", name, data)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	all := codecs(f)
	for _, c := range all {
		f.Add(c.sample)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for name, c := range all {
			if got, err := c.again(data); err == nil && !bytes.Equal(got, data) {
				t.Fatalf("%s has a second spelling", name)
			}
		}
	})
}

func TestSignedMessage(t *testing.T) {
	r := sampleRelease()
	if want := fmt.Sprintf("limelite/signed-release/v1\nexample.com/log\n7\n%s\n", Sum(r.Marshal())); string(r.Message()) != want {
		t.Errorf("the message is %q", r.Message())
	}
	r.BaseNumber = 7
	if _, err := ParseRelease(r.Marshal()); err == nil || errors.Is(err, ErrVersion) {
		t.Errorf("a release that is its own base: %v", err)
	}
}

func TestProofsAreTlogProofs(t *testing.T) {
	p, checkpoint := Proof{3, []tlog.Hash{{1}, {2}}}, []byte("origin\n4\nroot\n\n— origin signature\n")
	want := proof.TLogProof{Index: 3, Hashes: [][32]byte{{1}, {2}}, Checkpoint: checkpoint}.Marshal()
	if got := append(p.marshal(prooftext.Inclusion), checkpoint...); !bytes.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestInputsRoot(t *testing.T) {
	var in Inputs
	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, stored[i])
		}
		return hashes, nil
	})
	for n := range int64(20) {
		if want, _ := tlog.TreeHash(n, reader); in.Root() != Digest(want) {
			t.Errorf("the root of %d manifests is not that of RFC 6962", n)
		}
		m := ManifestRef{Issuer{byte(n)}, ref(fmt.Sprint(n))}
		hashes, _ := tlog.StoredHashes(n, slices.Concat(m.Issuer[:], m.Ref.Digest[:]), reader)
		in.Manifests, stored = append(in.Manifests, m), append(stored, hashes...)
	}
}

func TestLists(t *testing.T) {
	fingerprint := func(i int) Fingerprint { return NewFingerprint(Issuer{}, Digest{}, fmt.Append(nil, i)) }
	list := func(from, to int) List {
		var fps []Fingerprint
		for i := from; i < to; i++ {
			fps = append(fps, fingerprint(i), fingerprint(i))
		}
		return NewList(fps)
	}
	for _, n := range []int{0, 1, 255, 256, 65535, 65536} {
		l := list(0, n)
		// A false match has the chance n / 2^(8 width).
		if l.Len() != n || uint64(n) >= 1<<(8*l.width-40) || n > 0 && !l.Has(fingerprint(n-1)) || l.Has(fingerprint(n)) {
			t.Errorf("a list of %d has %d of width %d", n, l.Len(), l.width)
		}
	}
	d := list(0, 600).Minus(list(300, 900))
	for i := range 900 {
		if d.Has(fingerprint(i)) != (i < 300) {
			t.Fatalf("the difference is wrong about %d", i)
		}
	}
}
