package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

// PackagePath is the part of a path that names a package.
type PackagePath struct {
	Package string `path:"package" example:"sport" doc:"The package's name, in any letter case."`
}

// A PackageList has all packages. A head-end has at most 1,000.
type PackageList struct {
	Packages []operator.PackageStatus `json:"packages"`
}

// PackageServices is what a package holds.
type PackageServices struct {
	_        struct{} `additionalProperties:"false"`
	Services []uint16 `json:"services" doc:"Service ids, from 1 to 65535. An empty list means every service."`
}

type packageDefinition struct {
	PackagePath
	Body PackageServices
}

type packageRemoval struct {
	PackagePath
	Force bool `query:"force" doc:"Remove it although it has subscriptions."`
}

// A Removal counts what went with a package.
type Removal struct {
	Subscriptions int `json:"subscriptions"`
}

func (a *API) addPackages() {
	add(a, route{"GET /v1/packages", "list-packages", token.Viewer, "List the packages", ""},
		func(ctx context.Context, h *operator.Headend, _ *struct{}) (PackageList, error) {
			packages, err := h.Packages(ctx)
			return PackageList{packages}, err
		})
	add(a, route{"GET /v1/packages/{package}", "get-package", token.Viewer, "Read a package", ""},
		func(ctx context.Context, h *operator.Headend, in *PackagePath) (operator.PackageStatus, error) {
			return h.Package(ctx, in.Package)
		})
	add(a, route{"PUT /v1/packages/{package}", "put-package", token.Admin, "Make a package, or replace its services", ""}, putPackage)
	add(a, route{"DELETE /v1/packages/{package}", "remove-package", token.Admin, "Remove a package", ""}, removePackage)
}

func putPackage(ctx context.Context, h *operator.Headend, in *packageDefinition) (operator.PackageStatus, error) {
	define := h.ChangePackage
	if _, err := h.Package(ctx, in.Package); errors.Is(err, operator.ErrUnknownPackage) {
		define = h.AddPackage
	}
	if err := define(ctx, in.Package, in.Body.Services); err != nil {
		return operator.PackageStatus{}, err
	}
	return h.Package(ctx, in.Package)
}

func removePackage(ctx context.Context, h *operator.Headend, in *packageRemoval) (Removal, error) {
	if !in.Force {
		trial := *h
		trial.DryRun = true
		if held, err := trial.RemovePackage(ctx, in.Package); err != nil {
			return Removal{}, err
		} else if held > 0 {
			detail := fmt.Sprintf("the package has %s; add ?force=true to remove them with it", human.Counted(held, "subscription"))
			return Removal{}, problem.Problem{Status: http.StatusConflict, Code: "conflict", Detail: detail}
		}
	}
	held, err := h.RemovePackage(ctx, in.Package)
	return Removal{held}, err
}
