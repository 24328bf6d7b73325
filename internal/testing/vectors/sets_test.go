package vectors

import (
	"encoding/asn1"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

type spellingVector struct {
	Serial    hexBytes `json:"serial"`
	Trimmed   hexBytes `json:"trimmed"`
	Twin      hexBytes `json:"twin,omitempty"`
	Irregular bool     `json:"irregular"`
}

func spellings() (all []spellingVector) {
	short, long := strings.Repeat("\x9f", 7), strings.Repeat("\x9f", 8)
	for _, text := range []string{"\x2a", "\x00\x00\x2a", "\x00\x00", "\xff\x80", short, "\x00" + short, long, "\x00" + long, "\x00\x00" + long} {
		s := formats.Serial(text)
		all = append(all, spellingVector{hexBytes(s), hexBytes(revset.Trim(s)), hexBytes(revset.OtherSign(s)), revset.Irregular(s)})
	}
	return all
}

func ourCA() formats.Digest { return pki.Name(cn(asn1.TagUTF8String, "Our CA")).Digest() }

func setFingerprint(serial ...byte) revset.Fingerprint {
	return revset.NewFingerprint(issuerOf(0x11), ourCA(), formats.Serial(serial))
}

func u64[T ~uint64](n T) hexBytes { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func setFingerprints() (all []fingerprintVector) {
	for _, serial := range append(serials(), []byte{0x00, 0x01}) {
		all = append(all, fingerprintVector{issuerOf(0x11), ourCA(), serial, u64(setFingerprint(serial...))})
	}
	return all
}

// tableOf returns a table whose one issuer is covered by CRL, and revokes serials of one byte.
func tableOf(serials ...byte) []byte {
	var fps []revset.Fingerprint
	for _, serial := range serials {
		fps = append(fps, setFingerprint(serial))
	}
	return revset.Table{{Issuer: issuerOf(0x11), ByCRL: true, Sets: []revset.Set{revset.NewSet(revset.Tie{}, fps)}}}.Marshal()
}

type setVector struct {
	Fingerprints []hexBytes `json:"fingerprints"`
	Values       []hexBytes `json:"values"`
	Table        hexBytes   `json:"table"`
}

func sets(t *testing.T) []setVector {
	serials := []byte{1, 2, 3, 2, 4}
	const kept = 40 + 3 // bits, in a set of five
	v := setVector{Table: tableOf(serials...)}
	parsed := must(revset.ParseTable(v.Table))(t)[0].Sets[0]
	for _, serial := range serials {
		fp := setFingerprint(serial)
		v.Fingerprints = append(v.Fingerprints, u64(fp))
		v.Values = append(v.Values, u64(fp>>(64-kept)))
		if lastKept := revset.Fingerprint(1) << (64 - kept); !parsed.Has(fp^lastKept>>1) || parsed.Has(fp^lastKept) {
			t.Errorf("the set does not keep exactly %d bits of serial %d", kept, serial)
		}
	}
	slices.SortFunc(v.Values, slices.Compare)
	return []setVector{v}
}

// setsPatches are given and not made, as patches are.
func setsPatches(t *testing.T) []patchVector {
	old, next := tableOf(1, 2, 3, 2, 4), tableOf(1, 2, 3, 2, 4, 5)
	steps := slices.Concat(
		[]byte("limelite/sets-patch/v1\n\x00\x00\x00\x83limelite/patch/v1\n"),
		[]byte("\x00\x52\x00"),                                              // all before the count's last byte
		[]byte("\x01\x06\x18\x02"),                                          // the new count, and the values before the new one
		[]byte("\x08"), u64(setFingerprint(5)>>(64-43)), []byte("\x10\x00"), // that, and the rest
	)
	got := must(revset.Apply(old, steps, int64(len(next))))(t)
	if !slices.Equal(got, next) {
		t.Errorf("the patch gives %x, and not %x", got, next)
	}
	return []patchVector{{"a sixth fingerprint", old, steps, got}}
}
