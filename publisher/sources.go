package publisher

import (
	"context"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources"
)

// localSources returns the sources that are read first. What they give can
// replace a lost blob of the previous release.
func (d *draft) localSources(paths []string) []sources.Source {
	return []sources.Source{sources.Paths(paths), sources.Memory(d.req.Inputs)}
}

// remoteSources returns the sources on other people's servers, in rounds. Those
// of one round are read at the same time, and find in d.supply what earlier rounds
// gave. Each limits its own time with d.share.
func (d *draft) remoteSources() [][]sources.Source {
	return [][]sources.Source{
		{logListSource{d}},
		{ccadbSource{d}},
		{ctSource{d, d.Release.Time}, crlSource{d}},
		{ocspSource{d}},
	}
}

// A finisher is a remote source with work that must wait until the inputs are
// sorted by issuer, and each issuer has a manifest. It may add shards and faults
// to the manifests, and inputs to g.Dossiers. Finishers run one after another.
type finisher interface {
	finish(ctx context.Context, g *pki.Gathered) error
}

// readRemote adds to the supply what the remote sources have.
func (d *draft) readRemote(ctx context.Context, rounds [][]sources.Source) (err error) {
	d.remote.deadline = time.Now().Add(d.p.config.Deadline.Duration)
	if d.remote.readings, err = d.previousInputs.LoadReadings(ctx, d.Blobs); err != nil {
		return err
	}
	for _, round := range rounds {
		if err := sources.ReadInto(ctx, d.supply.Set, round...); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func finishRemote(ctx context.Context, rounds [][]sources.Source, g *pki.Gathered) error {
	for _, s := range slices.Concat(rounds...) {
		if f, ok := s.(finisher); ok {
			if err := f.finish(ctx, g); err != nil {
				return err
			}
		}
	}
	return nil
}
