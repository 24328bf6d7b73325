package derive

import (
	"context"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
)

// Shed lets go of the dossiers' CRLs and responses. They are most of j's memory,
// and Build, which needs much of its own, reads only the verdicts.
func (j *Judged) Shed() {
	for _, is := range j.Issuers {
		is.Dossier.CRLs, is.Dossier.Responses, is.shed = nil, nil, true
	}
}

// Restore reads again what Shed let go of.
func (j *Judged) Restore(ctx context.Context, blobs blob.Getter) error {
	for _, is := range j.Issuers {
		if is.shed {
			d, err := Dossier(ctx, blobs, &formats.Manifest{CRLs: is.Manifest.CRLs, Packs: is.Manifest.Packs})
			if err != nil {
				return err
			}
			is.Dossier.CRLs, is.Dossier.Responses, is.shed = d.CRLs, d.Responses, false
		}
	}
	return nil
}
