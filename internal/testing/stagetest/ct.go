package stagetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

// A CTKey is the key of a CT log that has no server, for forgeries whose shards
// are made by hand.
type CTKey struct {
	ID   formats.Digest
	key  *ecdsa.PrivateKey
	spki []byte
}

// NewCTKey returns a new key.
func NewCTKey(t testing.TB) CTKey {
	key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	spki := Must(x509.MarshalPKIXPublicKey(key.Public()))(t)
	return CTKey{formats.Sum(spki), key, spki}
}

// Reading returns an encoded reading that covers the log up to about high.
func (k CTKey) Reading(high time.Time) []byte {
	head := cttest.SignHead(k.key, ctclaim.Tree{Size: 1, Root: k.ID}, high.Add(ctclaim.MinDelayStatic))
	return (&formats.Reading{
		Key: k.spki, Protocol: formats.StaticCT, URL: "https://ct.example/", MMD: ctclaim.MinDelayStatic,
		End: 1, Earliest: 1, Latest: 1, Head: head, Frontier: []formats.Digest{k.ID},
	}).Marshal()
}
