package main

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/tools/compare"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

const maxLookupUnits = 1.3

// lookupRows asks the filters that buildRows left about keys of the workload.
func lookupRows(ctx context.Context, b *bench) ([]row, error) {
	u, err := crlitedir.Open(ctx, b.workload.path("known"), b.workload.path("revoked"), crlitedir.Options{})
	if err != nil {
		return nil, err
	}
	keys, err := compare.SampleKeys(ctx, u, uint64(b.workload.certificates))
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
		round := func() { keys.Ask(f) }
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
