package revset

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

func random(rng *rand.Rand, n int) (fps []Fingerprint) {
	for range n {
		fps = append(fps, Fingerprint(rng.Uint64()))
	}
	return fps
}

func tableOf(fps []Fingerprint) []byte { return Table{{Sets: []Set{NewSet(Tie{}, fps)}}}.Marshal() }

func parseSet(t *testing.T, data []byte) *Set {
	t.Helper()
	table, err := ParseTable(data)
	if err != nil {
		t.Fatal(err)
	}
	return &table[0].Sets[0]
}

func TestASetHasItsMembersAndNoOthers(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{1, 2, 3, 255, 256, 257, 2000} {
		fps := random(rng, n)
		if n > 2 {
			fps[0], fps[1] = 0, 1<<64-1
		}
		s := parseSet(t, tableOf(fps))
		if s.Len() != n || slices.ContainsFunc(fps, func(fp Fingerprint) bool { return !s.Has(fp) }) || slices.ContainsFunc(random(rng, 5000), s.Has) {
			t.Errorf("a set of %d has other members", n)
		}
	}
}

func TestFingerprintsHave40BitsToSpare(t *testing.T) {
	for count, bits := range map[int]int{1: 40, 2: 41, 3: 42, 2048: 51, 2049: 52} {
		s := NewSet(Tie{}, make([]Fingerprint, count))
		if last, next := Fingerprint(1)<<(64-bits), Fingerprint(1)<<(63-bits); s.Has(last) || !s.Has(next) {
			t.Errorf("a set of %d does not compare %d bits", count, bits)
		}
	}
}

func TestLiftingOneOfTwoEqualFingerprints(t *testing.T) {
	held := []Fingerprint{7 << 40, 7<<40 + 1, 9 << 40}
	both, one := tableOf(held), tableOf(slices.Concat(held[1:], []Fingerprint{1 << 60}))
	if s := parseSet(t, both); s.Len() != 3 {
		t.Errorf("the set has %d fingerprints", s.Len())
	}
	got, err := Apply(both, Patch(both, one), int64(len(one)))
	if err != nil || !parseSet(t, got).Has(held[1]) {
		t.Errorf("the other hold is lifted too: %v", err)
	}
}

func TestPatchesAreSmallAndExact(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	fps := random(rng, 20_000)
	old, next := tableOf(fps), tableOf(slices.Concat(fps[2:], random(rng, 5)))
	p := Patch(old, next)
	if got, err := Apply(old, p, int64(len(next))); err != nil || !bytes.Equal(got, next) || len(p) > 200 {
		t.Errorf("a patch of %d bytes gives %v", len(p), err)
	}
	if _, err := Apply(old, p, int64(len(next))/4); err == nil {
		t.Error("a patch may grow to many times its table's size")
	}
}

func TestSpellingsOfASerial(t *testing.T) {
	const long formats.Serial = "\x80\x01\x02\x03\x04\x05\x06\x07"
	for _, c := range []struct {
		serial, trimmed, otherSign formats.Serial
		irregular                  bool
	}{
		{"\x00", "\x00", "", false},
		{"\x00\x00", "\x00", "", true},
		{"\x00\x00\x05", "\x05", "", true},
		{"\x00\xff", "\x00\xff", "", false},
		{"\xff", "\xff", "", false},
		{long[:7], long[:7], "", false},
		{long, long, "\x00" + long, true},
		{"\x00" + long, "\x00" + long, long, false},
		{"\x00\x00" + long, "\x00" + long, long, true},
	} {
		if Trim(c.serial) != c.trimmed || OtherSign(c.serial) != c.otherSign || Irregular(c.serial) != c.irregular {
			t.Errorf("%s: trimmed %s, with the other sign %s, irregular %t", c.serial, Trim(c.serial), OtherSign(c.serial), Irregular(c.serial))
		}
	}
}

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func group(since time.Time) Group {
	return Group{&Ground{Release: formats.RefOf([]byte("r")), Since: since}, []Entry{{"\x01", since}}}
}

// A CA that drops a serial every hour must not have all the others written again each time.
func TestCarriedPartsSeldomChange(t *testing.T) {
	const hours = 512
	var c Carried
	stored, written, most := map[string]bool{}, 0, 0
	for hour := range hours {
		at := epoch.Add(time.Duration(hour) * time.Hour)
		c.Groups = append(c.Groups, group(at))
		parts := c.Parts(at)
		most = max(most, len(parts))
		for _, part := range parts {
			if !stored[string(part)] {
				stored[string(part)], written = true, written+len(part)
			}
		}
	}
	if each := len(c.Groups[0].marshal()); written > 12*hours*each || most > 11 {
		t.Errorf("each revocation is written %d times, in up to %d parts", written/hours/each, most)
	}
}

// formatsToTry has a sample of each format, and a function that decodes and encodes again.
func formatsToTry() (samples [][]byte, again []func([]byte) ([]byte, error)) {
	scope := formats.Scope{Name: formats.Digest{1}, Points: []formats.Digest{{2}}, Reasons: formats.AllReasons, OnlyUsers: true}
	anchored := scope
	anchored.Anchored = true
	tie := Tie{Scope: &anchored, Anchor: formats.Issuer{3}, Peer: true, Unless: []formats.Scope{scope}, Disputed: true}
	links := []Link{{Serial: "\x05", NotBefore: epoch, NotAfter: epoch, Points: []byte("p"), Revoked: true, Reason: 1, ParentKey: []byte("k")}}
	limits := []Limit{{epoch, time.Hour}, {Lifetime: time.Minute}}
	sets := []Set{NewSet(Tie{}, []Fingerprint{1 << 50, 1 << 50, 1 << 63}), NewSet(tie, []Fingerprint{5 << 50})}
	g := group(epoch)
	g.Tie, g.Signers = tie, []Signer{{Serial: "\x09"}}
	samples = [][]byte{
		Table{{ByCRL: true, Limits: limits, Own: []formats.Scope{scope}, Links: links, Sets: sets}, {Issuer: formats.Issuer{1}}}.Marshal(),
		(&Carried{Until: epoch, WasByCRL: true, Limits: limits, Links: links}).marshal([][]byte{g.marshal()}),
		Disputes{{Date: epoch, Verified: true, Scope: scope, Serials: []formats.Serial{"\x01", "\x02"}}}.Marshal(),
	}
	return samples, []func([]byte) ([]byte, error){
		func(data []byte) ([]byte, error) {
			table, err := ParseTable(data)
			return table.Marshal(), err
		},
		func(data []byte) ([]byte, error) {
			c, err := ParseCarried(data)
			var groups [][]byte
			for _, g := range c.Groups {
				groups = append(groups, g.marshal())
			}
			return c.marshal(groups), err
		},
		func(data []byte) ([]byte, error) {
			ds, err := ParseDisputes(data)
			return ds.Marshal(), err
		},
	}
}

// Whatever decodes, encodes to the same bytes.
func FuzzOneEncoding(f *testing.F) {
	samples, again := formatsToTry()
	rng := rand.New(rand.NewPCG(3, 3))
	for i, sample := range samples {
		if got, err := again[i](sample); err != nil || !bytes.Equal(got, sample) {
			f.Fatalf("%.20q does not survive a round trip: %v", sample, err)
		}
		for range 300 {
			changed := slices.Clone(sample)
			changed[rng.IntN(len(changed))] ^= 1 << rng.IntN(8)
			f.Add(changed[:len(changed)-rng.IntN(8)/7*rng.IntN(len(changed))])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, roundTrip := range again {
			if got, err := roundTrip(data); err == nil && !bytes.Equal(got, data) {
				t.Errorf("%x is a second encoding of %x", data, got)
			}
		}
		_, _ = Apply(samples[0], data, 1<<10) // which must not panic
	})
}
