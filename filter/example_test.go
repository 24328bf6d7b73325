package filter_test

import (
	"context"
	"fmt"
	"log"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
)

func Example() {
	issuer := filter.Issuer{1} // in truth, the SHA-256 of a CA's public key
	good, revoked := []byte{0x0a}, []byte{0x0b}
	u := &filter.Universe{Blocks: []filter.Block{{
		Issuer:  issuer,
		Revoked: filter.Serials{}.Append(revoked),
		Parts:   []filter.Part{filter.PartOf(filter.Serials{}.Append(good))},
	}}}

	var format filter.Format = clubcard.Format{}
	built, err := format.Build(context.Background(), u, nil)
	if err != nil {
		log.Fatal(err)
	}
	f, err := format.Open(built.Full)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(f.Revoked(issuer, good), f.Revoked(issuer, revoked))
	// Output: false true
}
