package verify

import (
	"bytes"
	"slices"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
)

// Keys checks signatures by roster keys, and checks each key's proof of
// possession once. The zero value is ready. It is not safe for concurrent use.
type Keys struct {
	proven map[formats.CosignerKey]bls.Expanded
}

// Key returns k if its proof of possession is valid.
func (ks *Keys) Key(k formats.CosignerKey) (bls.Expanded, error) {
	if key, ok := ks.proven[k]; ok {
		return key, nil
	}
	key, err := bls.ParsePublicKey(k.Key, k.Proof)
	if err != nil {
		return bls.Expanded{}, err
	}
	if ks.proven == nil {
		ks.proven = map[formats.CosignerKey]bls.Expanded{}
	}
	ks.proven[k] = key.Expand()
	return ks.proven[k], nil
}

const (
	provenHeader = "limelite/proven/v1\n"
	proofEnd     = bls.PublicKeySize + bls.SignatureSize
	provenSize   = proofEnd + len(bls.Expanded{})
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
	proven := make(map[formats.CosignerKey]bls.Expanded, len(data)/provenSize)
	for record := range slices.Chunk(data, provenSize) {
		k := formats.CosignerKey{Key: formats.PublicKey(record), Proof: formats.Signature(record[bls.PublicKeySize:])}
		proven[k] = bls.Expanded(record[proofEnd:])
	}
	return Keys{proven}
}
