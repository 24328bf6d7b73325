package clubcard

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

// specimen returns a small filter that uses every field.
func specimen(t testing.TB) *Filter {
	t.Helper()
	world := generate(11, shape{good: 200, revoked: 20}, shape{good: 3, revoked: 40}, shape{good: 1}, shape{}, shape{revoked: 2})
	f := mustParse(t, mustBuild(t, universeOf(world)).Full)
	for i := range f.blocks {
		if b := &f.blocks[i]; b.approx.m == 0 {
			b.exact.offset = uint32(1000 - i)
		} else {
			b.exceptions = filter.Serials{2, 0, 0xff, 0}
		}
	}
	return f
}

func TestParseRefuses(t *testing.T) {
	for want, spoil := range map[string]func(*Filter){
		"has rank":     func(f *Filter) { f.blocks[0].rank = uint8(len(f.approx) + 1) },
		"is repeated":  func(f *Filter) { f.logs[1].Log = f.logs[0].Log },
		"repeated or":  func(f *Filter) { f.blocks[1].issuer = f.blocks[0].issuer },
		"out of order": func(f *Filter) { slices.Reverse(f.blocks) },
	} {
		f := specimen(t)
		spoil(f)
		for _, data := range [][]byte{f.MarshalV3(), f.MarshalV4()} {
			if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("version %d: got error %v, want %q", data[0], err, want)
			}
		}
	}

	f := specimen(t)
	v3, v4 := f.MarshalV3(), f.MarshalV4()
	block3, block4 := 2+8+len(f.logs)*logSize+8, 2+2+len(f.logs)*logSize+4
	with := func(data []byte, at int, b byte) []byte { return slices.Concat(data[:at], []byte{b}, data[at+1:]) }
	for _, c := range []struct {
		data []byte
		want string
	}{
		{with(v4, 0, 2), "not a clubcard"},
		{with(v4, 0, 5), "not a clubcard"},
		{with(v4, 1, 1), "not a clubcard"},
		{with(v3, block3, 31), "not 32 bytes"},
		{with(v3, block3+40+4, 1), "too large for its field"},
		{with(v3, block3+80, 2), "inverted flag"},
		{with(v4, block4+49, 2), "inverted flag"},
		{slices.Concat(v3, []byte{0}), "trailing"},
		{slices.Concat(v4, []byte{0}), "trailing"},
	} {
		if got, err := (Format{}).Open(c.data); got != nil || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got error %v, want %q", err, c.want)
		}
	}
}

// decoders returns each encoding of f, and a function that decodes it.
func decoders(f *Filter) (encodings [][]byte, decode func([]byte) error) {
	issuers := issuersOf(f)
	return [][]byte{f.MarshalV3(), f.MarshalV4(), f.pack()}, func(data []byte) (err error) {
		if bytes.HasPrefix(data, []byte{packedMagic}) {
			_, err = unpack(data, issuers)
		} else {
			_, err = Parse(data)
		}
		return err
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	encodings, decode := decoders(specimen(t))
	for _, data := range encodings {
		for n := range len(data) + 1 {
			if err := decode(data[:n]); (err == nil) != (n == len(data)) {
				t.Fatalf("%d of the %d bytes of format %d: got error %v", n, len(data), data[0], err)
			}
		}
	}
}

func TestRefusalAllocatesLittle(t *testing.T) {
	const limit = 32 << 10
	f := specimen(t)
	encodings, decode := decoders(f)
	for _, data := range encodings {
		for at := range len(data) - 4 {
			huge := slices.Concat(data[:at], []byte{0xff, 0xff, 0xff, 0x7f}, data[at+4:])
			if n := filtertest.Allocated(func() { _ = decode(huge) }); n > limit {
				t.Fatalf("a huge number at byte %d of format %d allocated %d bytes", at, data[0], n)
			}
		}
	}
	f.approx[0] = make(column, 1<<17)
	encodings, _ = decoders(f)
	for _, data := range encodings {
		for _, bad := range [][]byte{data[:len(data)-1], append(data, 0)} {
			var err error
			if n := filtertest.Allocated(func() { err = decode(bad) }); err == nil || n > limit {
				t.Errorf("a large file of format %d and the wrong length: allocated %d bytes, error %v", data[0], n, err)
			}
		}
	}
}

func TestExpandNeedsTheSameIssuers(t *testing.T) {
	f := specimen(t)
	issuers := issuersOf(f)
	other := slices.Clone(issuers)
	other[2][31] ^= 1
	for _, wrong := range [][]filter.Issuer{nil, issuers[1:], other, append(slices.Clone(issuers), filter.Issuer{})} {
		if _, err := (Format{}).Expand(nil, f.pack(), wrong); err == nil {
			t.Errorf("expanded with the wrong %d issuers", len(wrong))
		}
	}
}

func TestExtremeBandsReadZeros(t *testing.T) {
	far := band{m: math.MaxUint32, offset: math.MaxUint32}
	ones := column{math.MaxUint64}
	f := &Filter{blocks: []block{{approx: far, exact: band{offset: math.MaxUint32}, rank: 1}}, approx: []column{ones}, exact: ones}
	f = mustParse(t, f.MarshalV4())
	for i := range 100 {
		if !f.Revoked(filter.Issuer{}, serialOf(i)) {
			t.Fatal("bits past the end of a column did not read as 0")
		}
	}
}

func TestLookupDoesNotAllocate(t *testing.T) {
	f := specimen(t)
	serials, timestamps := [][]byte{serialOf(1), serialOf(150), make([]byte, 255)}, []Timestamp{{Log: testLogs[1].Log}}
	allocs := testing.AllocsPerRun(10, func() {
		for _, b := range f.blocks {
			for _, serial := range serials {
				f.Status(b.issuer, serial, timestamps)
			}
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations, want none", allocs)
	}
}

// checkParse holds that whatever parses has one spelling, and can be used.
func checkParse(t *testing.T, data []byte) {
	f, err := Parse(data)
	if err != nil {
		return
	}
	if !bytes.Equal(f.marshal(f.Version()), data) {
		t.Fatalf("%x encodes to other bytes", data)
	}
	if v4, err := unpack(f.pack(), issuersOf(f)); err != nil || !bytes.Equal(v4, f.MarshalV4()) {
		t.Fatalf("%x does not survive packing: %v", data, err)
	}
	for _, b := range f.Blocks() {
		if f.Lookup(b.Issuer, data[:2]) < Good {
			t.Fatalf("%x lists an issuer that is not enrolled", data)
		}
	}
}

// checkExpand holds that whatever expands is a clubcard that packs to it.
func checkExpand(t *testing.T, packed []byte, issuers []filter.Issuer) {
	if v4, err := unpack(packed, issuers); err == nil && !bytes.Equal(mustParse(t, v4).pack(), packed) {
		t.Fatalf("%x expands to another clubcard", packed)
	}
}

func TestSeededMutations(t *testing.T) {
	f, rng := specimen(t), rand.New(rand.NewPCG(5, 5))
	encodings, _ := decoders(f)
	issuers := issuersOf(f)
	for range 30000 {
		original := encodings[rng.IntN(len(encodings))]
		data := slices.Clone(original)
		for range 1 + rng.IntN(3) {
			switch at := rng.IntN(len(data)); rng.IntN(8) {
			case 0:
				data = slices.Delete(data, at, at+1)
			case 1:
				data = slices.Insert(data, at, byte(rng.Uint32()))
			default:
				data[at] = []byte{0, 1, 0x80, 0xff, data[at] ^ 1<<rng.IntN(8)}[rng.IntN(5)]
			}
		}
		checkParse(t, data)
		if _, err := unpack(data, issuers); err == nil && !bytes.Equal(data, original) {
			t.Fatalf("%x is damaged, and yet expands", data)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(specimen(f).MarshalV3())
	f.Add(specimen(f).MarshalV4())
	f.Fuzz(checkParse)
}

func FuzzExpand(f *testing.F) {
	s := specimen(f)
	f.Add(s.pack())
	f.Fuzz(func(t *testing.T, packed []byte) { checkExpand(t, packed, issuersOf(s)) })
}
