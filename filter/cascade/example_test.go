package cascade_test

import (
	"context"
	"fmt"
	"log"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
)

// This builds a cascade, revokes one more serial, and updates the cascade with a delta.
func Example() {
	ctx, format := context.Background(), cascade.Format{}
	issuer := filter.Issuer{1} // in truth, the SHA-256 of a CA's public key
	a, b, c := []byte{0x0a}, []byte{0x0b}, []byte{0x0c}
	u := &filter.Universe{Blocks: []filter.Block{{
		Issuer:  issuer,
		Revoked: filter.Serials{}.Append(a),
		Parts:   []filter.Part{filter.PartOf(filter.Serials{}.Append(b).Append(c))},
	}}}
	first := must(format.Build(ctx, u, nil))

	u.Blocks[0].Revoked = u.Blocks[0].Revoked.Append(b)
	second := must(format.Build(ctx, u, first.Full))

	for _, data := range [][]byte{first.Full, must(format.Expand(first.Full, second.Delta, nil))} {
		f := must(cascade.Parse(data))
		fmt.Println(f.Revoked(issuer, a), f.Revoked(issuer, b), f.Revoked(issuer, c))
	}
	// Output:
	// true false false
	// true true false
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
