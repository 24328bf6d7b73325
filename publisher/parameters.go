package publisher

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// readParameters reads the cascades' parameters. The default ones are not logged,
// so a file that spells them out gives the same release as none.
func (d *draft) readParameters() error {
	name := cmp.Or(d.req.Parameters, d.p.config.Parameters)
	file, err := params.Load(name)
	if err != nil || file == params.Default() {
		return err
	}
	if !slices.ContainsFunc(d.p.formats, func(f filter.Format) bool { return slices.Contains(registry.Tunable(), f.Name()) }) {
		return fmt.Errorf("the parameters %s are for cascades, and %s has no cascade in its formats", name, d.p.dir.ConfigPath())
	}
	d.parameters = file.Marshal()
	// Once is enough to say it.
	if d.previous == nil || d.previous.Parameters != formats.RefOf(d.parameters) {
		for _, warning := range file.Hash.Warnings() {
			d.report.warn(warning)
		}
	}
	return nil
}
