package bls

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/cloudflare/circl/ecc/bls12381"

	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(strings.TrimPrefix(string(text), "0x"))
	return err
}

// A verdict is a vector whose output says if its input verifies.
type verdict struct {
	Input struct {
		Pubkey, Message, Signature    hexBytes
		Pubkeys, Messages, Signatures []hexBytes
	}
	Output bool
}

type sum struct {
	Input  []hexBytes
	Output hexBytes
}

// eachVector runs test on Ethereum's vectors of one kind, which use this ciphersuite.
func eachVector[V verdict | sum](t *testing.T, kind string, test func(*testing.T, V)) {
	files, err := os.ReadDir(shareddata.Path(t, "tlog", "bls", kind))
	if err != nil || len(files) == 0 {
		t.Fatalf("no %s vectors: %v", kind, err)
	}
	for _, f := range files {
		t.Run(f.Name(), func(t *testing.T) {
			var v V
			if err := json.Unmarshal(shareddata.Read(t, "tlog", "bls", kind, f.Name()), &v); err != nil {
				t.Fatal(err)
			}
			test(t, v)
		})
	}
}

func vectorKeys(t *testing.T, encodings ...hexBytes) (keys []*PublicKey) {
	t.Helper()
	for _, e := range encodings {
		k, err := decodeKey([PublicKeySize]byte(e))
		if err != nil {
			t.Fatal(err)
		}
		keys = append(keys, k)
	}
	return keys
}

func TestVerifyVectors(t *testing.T) {
	eachVector(t, "verify", func(t *testing.T, v verdict) {
		err := Verify(vectorKeys(t, v.Input.Pubkey), v.Input.Message, Signature(v.Input.Signature))
		if (err == nil) != v.Output {
			t.Errorf("Verify = %v, want valid = %v", err, v.Output)
		}
	})
	eachVector(t, "fast_aggregate_verify", func(t *testing.T, v verdict) {
		err := Verify(vectorKeys(t, v.Input.Pubkeys...), v.Input.Message, Signature(v.Input.Signature))
		if (err == nil) != v.Output {
			t.Errorf("Verify = %v, want valid = %v", err, v.Output)
		}
	})
	// A batch is valid if each of its signatures is.
	eachVector(t, "batch_verify", func(t *testing.T, v verdict) {
		valid := true
		for i, key := range v.Input.Pubkeys {
			valid = valid && Verify(vectorKeys(t, key), v.Input.Messages[i], Signature(v.Input.Signatures[i])) == nil
		}
		if valid != v.Output {
			t.Errorf("valid = %v, want %v", valid, v.Output)
		}
	})
}

func TestAggregateVectors(t *testing.T) {
	eachVector(t, "aggregate", func(t *testing.T, v sum) {
		var sigs []Signature
		for _, s := range v.Input {
			sigs = append(sigs, Signature(s))
		}
		got, err := Aggregate(sigs)
		if Signature(v.Output) == identitySignature() {
			// The draft lets the identity through; this package does not.
			wantError(t, err, "identity")
		} else if err != nil || got != Signature(v.Output) {
			t.Errorf("Aggregate = %x, %v, want %x", got, err, v.Output)
		}
	})
}

// One vector has the private key 1, so it pins key derivation and signing too.
func TestSignVector(t *testing.T) {
	var v verdict
	if err := json.Unmarshal(shareddata.Read(t, "tlog", "bls", "verify", "verifycase_one_privkey_47117849458281be.json"), &v); err != nil {
		t.Fatal(err)
	}
	k, err := ParsePrivateKey(append(make([]byte, bls12381.ScalarSize-1), 1))
	if err != nil {
		t.Fatal(err)
	}
	if got := k.Public().Bytes(); !bytes.Equal(got[:], v.Input.Pubkey) {
		t.Errorf("public key = %x, want %x", got, v.Input.Pubkey)
	}
	if got := k.Sign(v.Input.Message); got != Signature(v.Input.Signature) {
		t.Errorf("signature = %x, want %x", got, v.Input.Signature)
	}
}
