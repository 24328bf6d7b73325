package formats_test

import (
	"fmt"
	"log"

	"github.com/limelite-pki/limelite/formats"
)

// This names a blob in a log's entry, and reads the entry back.
func ExampleLeaf() {
	blob := []byte("the DER of a certificate")
	entry := formats.Leaf{Kind: formats.KindCertificate, Ref: formats.RefOf(blob)}.Marshal()

	leaf, err := formats.ParseLeaf(entry)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(leaf.Kind, leaf.Ref.Size, leaf.Ref.Digest == formats.Sum(blob))
	// Output: certificate 24 true
}

func ExampleParsePolicy() {
	policy, err := formats.ParsePolicy([]byte(`
log example.com/revocations+d565760b+AQjbdbpIEanha3YRwRf/dyJ4KotIy/2u3uk/ALBwK66u
quorum none
max-age 2d
`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(policy.Logs[0].Verifier.Name(), policy.MaxAge)
	// Output: example.com/revocations 48h0m0s
}
