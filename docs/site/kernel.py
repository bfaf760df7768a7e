"""The hidden first cell of each notebook on the site, so that its outputs need no kernel."""


def _prepare_for_site():
    import warnings

    import comm
    from IPython import get_ipython

    from regmatch_lib.cli import _kernel, _page

    def without_kernel(message):
        data = message["content"].get("data", {})
        if "image/png" in data:  # MyST-NB would describe the picture by the name of its file
            data["text/html"] = _page.picture_html(data, message["content"]["metadata"])
        return None if _page.WIDGET in data else message

    shell = get_ipython()
    shell.run_line_magic("matplotlib", "inline")  # first, since it resets how figures are shown
    _kernel.prepare(shell)
    shell.display_pub.register_hook(without_kernel)
    comm.create_comm = comm.DummyComm  # or the state of every widget is stored in the page
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # with no path


_prepare_for_site()
