package bls_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/limelite-pki/limelite/cosign/bls"
)

func Example() {
	msg := []byte("release 7")
	var keys []*bls.PublicKey
	var sigs []bls.Signature
	for range 3 {
		signer, err := bls.GenerateKey(rand.Reader)
		if err != nil {
			log.Fatal(err)
		}
		// A verifier learns each key once, with its proof.
		key, err := bls.ParsePublicKey(signer.Public().Bytes(), signer.Prove())
		if err != nil {
			log.Fatal(err)
		}
		keys, sigs = append(keys, key), append(sigs, signer.Sign(msg))
	}
	sig, err := bls.Aggregate(sigs)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(bls.Verify(keys, msg, sig))
	fmt.Println(bls.Verify(keys[:2], msg, sig))
	// Output:
	// <nil>
	// bls: signature does not match
}
