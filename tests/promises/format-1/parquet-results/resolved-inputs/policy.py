def markup(view, factor):
    return view.truthful.replace(b=view.truthful.b * factor)
