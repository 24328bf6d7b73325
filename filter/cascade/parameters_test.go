package cascade

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

func with(t *testing.T, f Format, p params.File) Format {
	t.Helper()
	f, err := f.WithParameters(p.Marshal())
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// repeating gives each layer that can have a rate the next of rates, in a cycle.
func repeating(h params.Hash, rates ...params.Rate) params.File {
	p := params.File{Hash: h}
	for layer := params.FirstLayer; layer <= params.LastLayer; layer++ {
		p.Rates[layer] = rates[layer%len(rates)]
	}
	return p
}

// The answers are those of FIPS 180-4, FIPS 202, RFC 7693, the SipHash paper's
// appendix and the reference MurmurHash3_x64_128.
func TestKnownAnswers(t *testing.T) {
	for _, tt := range []struct {
		hash          params.Hash
		message, want string
	}{
		{params.SHA384, "abc", "cb00753f45a35e8bb5a03d699ac65007272c32ab0eded1631a8b605a43ff5bed"},
		{params.SHA3x256, "abc", "3a985da74fe225b2045c172d6bd390bd855f086e3e9d525b46bfe24511431532"},
		{params.SHA3x384, "abc", "ec01498288516fc926459f58e2c6ad8df9b473cb0fc08c2596da7cf0e49be4b2"},
		{params.SHAKE128, "abc", "5881092dd818bf5cf8a3ddb793fbcba74097d5c526a6d35f97b83351940f2cc8"},
		{params.SHAKE256, "abc", "483366601360a8771c6863080cc4114d8db44530f8f1e1ee4f94ea37e78b5739"},
		{params.BLAKE2b, "abc", "ba80a53f981c4d0d6a2797b69f12f6e94c212f14685ac4b74b12bb6fdbffa2d1"},
		{params.SipHash, "\x00\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x0e", "e545be4961ca29a1"},
		{params.Murmur3, "The quick brown fox jumps over the lazy dog", "6c1b07bc7bbc4be347939ac4a93c437a"},
	} {
		var out [32]byte
		sum(tt.hash, &out, []byte(tt.message))
		if got := hex.EncodeToString(out[32-digestSize(tt.hash):]); got != tt.want {
			t.Errorf("%s: got %s, want %s", tt.hash, got, tt.want)
		}
	}
}

func TestOtherStreamsMatchTheDefinition(t *testing.T) {
	issuer, serial := filter.Issuer{9}, []byte{1, 2, 3}
	for _, hash := range params.Hashes()[1:] {
		var plain []byte
		for counter := range byte(16) {
			var out [32]byte
			sum(hash, &out, slices.Concat([]byte{counter, 0, 0, 0}, issuer[:], serial))
			plain = append(plain, out[32-digestSize(hash):]...)
		}
		for _, offset := range []uint{0, 7, 8, 15, 29, 32, 70} {
			var got []byte
			for s := range (&hasher{stream: stream{other: hash}}).streams(issuer, filter.Serials{}.Append(serial), offset) {
				for i := range uint(20) {
					got = append(got, binary.LittleEndian.AppendUint32(nil, s.next(i%5))[:i%5]...)
				}
			}
			if !bytes.Equal(got, plain[offset:offset+40]) {
				t.Errorf("%s at offset %d: got %x, want %x", hash, offset, got, plain[offset:offset+40])
			}
		}
	}
}

// Each filter is the base of the next, whose hash differs. Auditors rebuild these
// bytes, so the digest must never change.
func TestEveryHash(t *testing.T) {
	certs := issue(newRand(1), 400, 3000)
	all, base := sha256.New(), []byte(nil)
	for _, hash := range append(params.Hashes(), params.SHA256) {
		for _, f := range []Format{{Compact: true}, {}} {
			built := filtertest.Build(t, with(t, f, repeating(hash, 503_000, 0, 260_000, 700_000)), universe(certs, 2), base)
			if base = built.Full; base[4] != byte(hash) {
				t.Errorf("%s has mode %d", hash, base[4])
			}
			all.Write(slices.Concat(built.Full, built.Delta))
		}
	}
	if got, want := fmt.Sprintf("%x", all.Sum(nil)), "a4fed2d109c900ca24ea00b79e2510ccdf89779f909a9709abad9d3a49e22f04"; got != want {
		t.Errorf("the digest is %s, want %s", got, want)
	}
}

func TestDefaultParametersChangeNothing(t *testing.T) {
	certs := issue(newRand(2), 300, 2000)
	for _, f := range []Format{{}, {Compact: true}} {
		plain, given := filtertest.Build(t, f, universe(certs, 1), nil), filtertest.Build(t, with(t, f, params.Default()), universe(certs, 1), nil)
		if !bytes.Equal(plain.Full, given.Full) {
			t.Errorf("%+v: the bytes differ", f)
		}
	}
}

// However ill the rates suit the keys, a revocation costs a few bytes.
func TestNoRatesMakeABuildLongOrLarge(t *testing.T) {
	for _, counts := range [][2]int{{0, 0}, {1, 1}, {3000, 10}, {3000, 9000}} {
		certs := issue(newRand(3), counts[0], counts[1])
		for _, f := range []Format{{}, {Compact: true}} {
			base := filtertest.Build(t, f, universe(certs, 1), nil).Full
			for _, rates := range [][]params.Rate{{10_000}, {750_000}, {10_000, 750_000}, {750_000, 10_000}, {10_000, 0}, {0, 750_000}} {
				full := filtertest.Build(t, with(t, f, repeating(params.SHA256, rates...)), universe(certs, 1), base).Full
				if len(full) > 4*counts[0]+200 {
					t.Errorf("%v keys at rates %v: %d bytes, against %d by default", counts, rates, len(full), len(base))
				}
			}
		}
	}
}

func TestRatesKeepDeltasSmall(t *testing.T) {
	for _, rate := range []params.Rate{260_000, 503_000, 650_000} {
		certs, f := issue(newRand(4), 5000, 20000), with(t, Format{}, repeating(params.Murmur3, rate))
		base := filtertest.Build(t, f, universe(certs, 1), nil).Full
		for i := range 10 {
			certs[5000+i].revoked = true
		}
		if built := filtertest.Build(t, f, universe(certs, 1), base); 4*len(built.Delta) > len(built.Full) {
			t.Errorf("rate %s: a delta of %d bytes for a filter of %d", rate, len(built.Delta), len(built.Full))
		}
	}
}

func TestProbes(t *testing.T) {
	ones, zeros := layer{shape{16, 5}, []byte{0xff, 0xff}}, layer{shape{16, 3}, []byte{0, 0}}
	for _, mode := range []hashMode{modeMurmur3, modeSHA256, modeStream, hashMode(params.SipHash)} {
		c := &Cascade{mode: mode, layers: []layer{ones, ones, zeros, ones}}
		if got := c.Probes(filter.Issuer{}, []byte{1}); got != 11 {
			t.Errorf("mode %d: %d probes, want 11", mode, got)
		}
	}
}
