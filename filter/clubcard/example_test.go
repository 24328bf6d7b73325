package clubcard_test

import (
	"context"
	"fmt"
	"log"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
)

// This builds a clubcard, revokes one more serial, and asks the clubcard and its delta.
func Example() {
	ctx, format := context.Background(), clubcard.Format{}
	issuer := filter.Issuer{1} // in truth, the SHA-256 of a CA's public key
	a, b, c := []byte{0x0a}, []byte{0x0b}, []byte{0x0c}
	u := &filter.Universe{Blocks: []filter.Block{{
		Issuer:  issuer,
		Revoked: filter.Serials{}.Append(a),
		Parts:   []filter.Part{filter.PartOf(filter.Serials{}.Append(b).Append(c))},
	}}}
	first := must(format.Build(ctx, u, nil))

	u.Blocks[0].Revoked = u.Blocks[0].Revoked.Append(b)
	u.Blocks[0].Fresh = filter.Serials{}.Append(b)
	second := must(format.Build(ctx, u, first.Full))

	full, delta := must(clubcard.Parse(first.Full)), must(clubcard.Parse(second.Delta))
	for _, serial := range [][]byte{a, b, c} {
		fmt.Printf("%x: %t\n", serial, full.Revoked(issuer, serial) || delta.Revoked(issuer, serial))
	}
	// Output:
	// 0a: true
	// 0b: true
	// 0c: false
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
