package verify

import (
	"bytes"
	"slices"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/pairing"
)

// Keys checks signatures by roster keys, and checks each key's proof of
// possession once. The zero value is ready. It is not safe for concurrent use.
type Keys struct {
	proven map[formats.CosignerKey]pairing.Expanded
}

// Key returns k if its proof of possession is valid.
func (ks *Keys) Key(k formats.CosignerKey) (pairing.Expanded, error) {
	if key, ok := ks.proven[k]; ok {
		return key, nil
	}
	if _, err := bls.ParsePublicKey(k.Key, k.Proof); err != nil {
		return pairing.Expanded{}, err
	}
	key, err := pairing.Expand(k.Key)
	if err != nil {
		return pairing.Expanded{}, err
	}
	if ks.proven == nil {
		ks.proven = map[formats.CosignerKey]pairing.Expanded{}
	}
	ks.proven[k] = key
	return key, nil
}

const (
	provenHeader = "limelite/proven/v1\n"
	proofEnd     = bls.PublicKeySize + bls.SignatureSize
	provenSize   = proofEnd + len(pairing.Expanded{})
)

// Save returns what ks has learnt of the keys in roster, for [LoadKeys].
//
//	limelite/proven/v1 LF
//	key (48), proof (96), x (48), y (48)    for each key whose proof was checked
func (ks *Keys) Save(roster formats.Roster) []byte {
	out := []byte(provenHeader)
	for _, k := range roster {
		if key, ok := ks.proven[k]; ok {
			out = append(append(append(out, k.Key[:]...), k.Proof[:]...), key[:]...)
		}
	}
	return out
}

// LoadKeys takes what Save returned on trust. Data in any other format is an
// empty cache, which costs only time.
func LoadKeys(data []byte) Keys {
	data, ok := bytes.CutPrefix(data, []byte(provenHeader))
	if !ok || len(data)%provenSize != 0 {
		return Keys{}
	}
	proven := make(map[formats.CosignerKey]pairing.Expanded, len(data)/provenSize)
	for record := range slices.Chunk(data, provenSize) {
		k := formats.CosignerKey{Key: formats.PublicKey(record), Proof: formats.Signature(record[bls.PublicKeySize:])}
		proven[k] = pairing.Expanded(record[proofEnd:])
	}
	return Keys{proven}
}
