package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/client"
	store "github.com/limelite-pki/limelite/internal/logread/database"
)

// A database is the --db flag.
type database struct{ dir string }

func (d *database) register(cmd *cobra.Command) {
	pathFlag(cmd, &d.dir, "db", "the client's database `folder` (default limelite/db in your config folder)")
}

func (d *database) path() (string, error) {
	if d.dir != "" {
		return d.dir, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("give --db, since there is no default: %w", err)
	}
	return filepath.Join(dir, "limelite", "db"), nil
}

// firstUpdate is the advice for a database that does not exist.
const firstUpdate = "run limelite update --policy FILE SOURCE, with the publisher's policy and its URL or public folder"

// open returns the database as a client has it.
func (d *database) open() (*client.DB, error) {
	dir, err := d.path()
	if err != nil {
		return nil, err
	}
	db, err := client.Open(dir)
	if errors.Is(err, client.ErrNoDatabase) {
		err = fmt.Errorf("%w: %s", err, firstUpdate)
	}
	return db, err
}

// load returns what the database stores. advice is for one that does not exist.
func (d *database) load(advice string) (*store.State, error) {
	dir, err := d.path()
	if err != nil {
		return nil, err
	}
	state, _, err := store.Load(dir)
	if err == nil && state == nil {
		err = fmt.Errorf("database %s: %w: %s", dir, client.ErrNoDatabase, advice)
	}
	return state, err
}
