package trilog

import (
	"context"
	"fmt"
	"strings"

	"github.com/google/trillian"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/limelite-pki/limelite/formats"
)

// description ties a tree to its log. An origin may be too long for the field.
//
//	limelite 1 SHA256(ORIGIN) [left TOKEN]
func (r *remote) description() string { return "limelite 1 " + formats.Sum([]byte(r.origin)).String() }

const left = " left "

// create makes a new tree, which becomes the remote's.
func (r *remote) create(ctx context.Context) error {
	tree, err := call(ctx, r, r.admin.CreateTree, &trillian.CreateTreeRequest{Tree: &trillian.Tree{
		TreeType: trillian.TreeType_PREORDERED_LOG, TreeState: trillian.TreeState_ACTIVE,
		DisplayName: "limelite", Description: r.description(), MaxRootDuration: durationpb.New(0),
	}})
	if err != nil {
		return err
	}
	r.Tree = tree.TreeId
	_, err = call(ctx, r, r.log.InitLog, &trillian.InitLogRequest{LogId: r.Tree})
	return err
}

// state fails for a tree that is not this log's. If the log has left the tree,
// leaver is the token of the folder that took it.
func (r *remote) state(ctx context.Context) (active bool, leaver string, err error) {
	tree, err := call(ctx, r, r.admin.GetTree, &trillian.GetTreeRequest{TreeId: r.Tree})
	if err != nil {
		return false, "", err
	}
	description, leaver, _ := strings.Cut(tree.Description, left)
	if rest, ours := strings.CutPrefix(description, "limelite "); ours && !strings.HasPrefix(rest, "1 ") {
		return false, "", fmt.Errorf("%s has the description %.20q: %w", r, description, formats.ErrVersion)
	}
	if description != r.description() || tree.TreeType != trillian.TreeType_PREORDERED_LOG || tree.Deleted {
		return false, "", lostError{fmt.Errorf("%s is not that of the log %s, or is deleted", r, r.origin)}
	}
	return tree.TreeState == trillian.TreeState_ACTIVE && leaver == "", leaver, nil
}

// active fails unless the log goes on in this tree.
func (r *remote) active(ctx context.Context) error {
	active, leaver, err := r.state(ctx)
	switch {
	case err != nil || active:
		return err
	case leaver != "":
		return fmt.Errorf("the log has left %s, and goes on in the folder that ran limelite move", r)
	}
	return fmt.Errorf("%s is frozen or draining", r)
}
