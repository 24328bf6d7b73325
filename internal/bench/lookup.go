package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/crlitedir"
)

const maxLookupUnits = 1.3

type key struct {
	issuer filter.Issuer
	serial []byte
}

// lookupRows asks the filters that buildRows left about keys of the workload.
func lookupRows(ctx context.Context, b *bench) ([]row, error) {
	keys, err := sampleKeys(ctx, b.workload)
	if err != nil {
		return nil, err
	}
	var rows []row
	for _, format := range []filter.Format{clubcard.Format{}, cascade.Format{}} {
		data, err := os.ReadFile(b.filterPath(format.Name()))
		if err != nil {
			return nil, err
		}
		f, err := format.Open(data)
		if err != nil {
			return nil, err
		}
		round := func() {
			for _, k := range keys {
				f.Revoked(k.issuer, k.serial)
			}
		}
		speed := atMost(format.Name()+" lookup, units", "%.2f", timeEach(len(keys), round)/b.unit, maxLookupUnits)
		allocations := atMost(fmt.Sprintf("%s, allocations in %d lookups", format.Name(), len(keys)), "%.0f", testing.AllocsPerRun(3, round), 0)
		if format.Name() == "clubcard" {
			rows = append(rows, speed, allocations)
		} else {
			rows = append(rows, row{name: speed.name, ours: speed.ours})
		}
	}
	return rows, nil
}

// sampleKeys returns evenly spaced keys of the workload in a random order, as a
// client would meet them.
func sampleKeys(ctx context.Context, w workload) ([]key, error) {
	u, err := crlitedir.Open(ctx, w.path("known"), w.path("revoked"), crlitedir.Options{})
	if err != nil {
		return nil, err
	}
	var keys []key
	seen, stride := 0, max(w.certificates/100_000, 1)
	for _, block := range u.Blocks {
		for _, part := range block.Parts {
			err := part(ctx, func(batch filter.Serials) error {
				for serial := range batch.All() {
					if seen++; seen%stride == 0 {
						keys = append(keys, key{block.Issuer, bytes.Clone(serial)})
					}
				}
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	// Lay the serials out in their new order, or fetching them would be timed.
	for i := range keys {
		keys[i].serial = bytes.Clone(keys[i].serial)
	}
	return keys, nil
}
