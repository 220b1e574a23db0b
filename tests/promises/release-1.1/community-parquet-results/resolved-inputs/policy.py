def dearer(view):
    return view.truthful.replace(b=view.truthful.b + 0.01)
